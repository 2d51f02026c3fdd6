package memcache

import (
	"context"
	"fmt"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/client"
)

const (
	largeValue = 16 << 10
	// cooldownFactor is how much longer than its write a value's room stays taken.
	// With three nodes writing all they can, the log is then still free at times.
	cooldownFactor = 3
	maxCooldown    = time.Second // a write that waited out an election says nothing of load
	maxQueueWait   = time.Minute
)

// throttle keeps large values from delaying locks in the log, which is one
// queue for both. It has room for one value of the greatest size.
type throttle struct{ room *semaphore.Weighted }

func newThrottle() throttle { return throttle{semaphore.NewWeighted(locks.MaxValue)} }

// admit waits for a write's turn. The caller calls done when it has been answered.
func (t throttle) admit(ctx context.Context, size int) (done func(), err error) {
	if size < largeValue {
		return func() {}, nil
	}
	ctx, cancel := context.WithTimeout(ctx, maxQueueWait)
	defer cancel()
	if t.room.Acquire(ctx, int64(size)) != nil {
		return nil, fmt.Errorf("%w: too many large values are waiting to be written", client.ErrUnavailable)
	}
	began := time.Now()
	return func() {
		time.AfterFunc(min(cooldownFactor*time.Since(began), maxCooldown), func() { t.room.Release(int64(size)) })
	}, nil
}
