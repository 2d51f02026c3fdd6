// Package budget bounds the bytes of the large requests and replies that a node
// has in flight. A count of connections cannot: each may carry megabytes.
package budget

import (
	"context"
	"errors"
	"time"

	"golang.org/x/sync/semaphore"
)

const (
	// Size is that of a budget. A request's copies take several times its own bytes.
	Size = 16 << 20
	// free is what any request may use without asking, so that a full budget
	// stops no release and no renewal.
	free = 4 << 10
	// maxWait lets a burst drain before anyone is refused.
	maxWait = time.Second
)

// ErrSpent is the refusal of a request or reply that does not fit.
var ErrSpent = errors.New("the node has too many large requests in progress; try again shortly")

// Budget is shared by the connections of one or more ports.
type Budget struct{ bytes *semaphore.Weighted }

// New returns a budget of which nothing is in use.
func New() *Budget { return &Budget{semaphore.NewWeighted(Size)} }

// Share is one request's part of a budget. It is for one goroutine at a time. A
// nil Share, or one of a nil Budget, refuses nothing.
type Share struct {
	budget     *Budget
	used, held int64
}

// Share returns an empty share.
func (b *Budget) Share() *Share { return &Share{budget: b} }

// Grow makes room for n more bytes, before they are read or built. It may wait briefly.
func (s *Share) Grow(n int) error { return s.grow(n, maxWait) }

// TryGrow is Grow for bytes that are in memory already, and so must not wait.
func (s *Share) TryGrow(n int) error { return s.grow(n, 0) }

func (s *Share) grow(n int, wait time.Duration) error {
	if s == nil || s.budget == nil {
		return nil
	}
	more := min(s.used+int64(n)-free, Size) - s.held
	if more > 0 && !s.budget.take(more, wait) {
		return ErrSpent
	}
	s.used, s.held = s.used+int64(n), s.held+max(more, 0)
	return nil
}

func (b *Budget) take(n int64, wait time.Duration) bool {
	if b.bytes.TryAcquire(n) {
		return true
	}
	ctx, cancel := context.WithTimeout(context.Background(), wait)
	defer cancel()
	return b.bytes.Acquire(ctx, n) == nil
}

// Release gives everything back. The share may then be used again.
func (s *Share) Release() {
	if s == nil {
		return
	}
	if s.held > 0 {
		s.budget.bytes.Release(s.held)
	}
	s.used, s.held = 0, 0
}
