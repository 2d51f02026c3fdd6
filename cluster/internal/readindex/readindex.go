// Package readindex makes a node's reads linearizable without sending them to the
// leader, as in section 6.4 of the Raft thesis. The node asks the leader for a read
// index, and answers from its own state once it has applied that far. Concurrent
// reads share one request, and a read that allows some staleness may need none.
package readindex

import (
	"context"
	"sync"
	"time"

	"github.com/quorlock/quorlock/cluster/internal/wait"
	"github.com/quorlock/quorlock/cluster/term"
	"github.com/quorlock/quorlock/fsm"
	"github.com/quorlock/quorlock/locks"
)

// Callers that a batch has just answered tend to be straight back. If there were
// gatherFrom or more, the next batch waits up to maxGather for them. Otherwise they
// split into two groups, each of which waits out the other's batch.
const (
	gatherFrom = 8
	maxGather  = time.Millisecond
)

// Reader batches a node's reads.
type Reader struct {
	ctx     context.Context
	catchUp func() (fsm.Epoch, error)
	now     func() term.Instant

	mu      sync.Mutex
	next    *batch // has not begun
	running bool
	epoch   fsm.Epoch    // of the last read index reached; zero if none has been
	freshAt term.Instant // when its batch began: the state is no older
}

// NewReader returns a reader that calls catchUp once for each batch. That must
// fetch a new read index, wait until it has been applied, and return its epoch.
func NewReader(ctx context.Context, catchUp func() (fsm.Epoch, error), now func() term.Instant) *Reader {
	return &Reader{ctx: ctx, catchUp: catchUp, now: now}
}

// batch is the reads that share one read index. A read joins only a batch that
// has not begun, because the index of one that has may predate the read.
type batch struct {
	joined   int
	expected int           // if not zero, the batch may begin as soon as this many have joined
	full     chan struct{} // closed then
	done     chan struct{}
	err      error
}

// Wait returns once the node's state has everything that was done before the
// call. reads is how many reads the call counts as in its batch.
func (r *Reader) Wait(ctx context.Context, reads int) error {
	r.mu.Lock()
	b := r.joinLocked(reads)
	r.mu.Unlock()
	select {
	case <-b.done:
		return b.err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// FreshWithin reports whether the state is known to be no older than allowance,
// and by a read index of which epoch. It renews that knowledge ahead of need, so
// steady reads never wait.
func (r *Reader) FreshWithin(allowance time.Duration) (confirmed fsm.Epoch, fresh bool) {
	if allowance <= 0 {
		return 0, false
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	age := time.Duration(r.now() - r.freshAt)
	if r.epoch == 0 || age+locks.Drift(age) >= allowance {
		return 0, false
	}
	if age > allowance/2 && !r.running {
		r.joinLocked(1)
	}
	return r.epoch, true
}

func (r *Reader) nextLocked() *batch {
	if r.next == nil {
		r.next = &batch{done: make(chan struct{})}
	}
	return r.next
}

func (r *Reader) joinLocked(reads int) *batch {
	b := r.nextLocked()
	b.joined += max(reads, 1)
	if b.expected > 0 && b.joined >= b.expected {
		b.expected = 0
		close(b.full)
	}
	if !r.running {
		r.running = true
		go r.run() // it ends with the last batch, and each is bounded by catchUp's time-out
	}
	return b
}

func (r *Reader) run() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for r.next != nil && r.next.joined > 0 {
		b, began := r.next, r.now()
		r.next = nil
		r.mu.Unlock()
		epoch, err := r.catchUp()
		r.mu.Lock()
		if err == nil {
			r.epoch, r.freshAt = epoch, began
		}
		b.err = err
		close(b.done)
		r.gatherLocked(b.joined)
	}
	r.next, r.running = nil, false
}

// gatherLocked lets go of the mutex while it waits.
func (r *Reader) gatherLocked(answered int) {
	if answered < gatherFrom {
		return
	}
	b := r.nextLocked()
	b.expected, b.full = b.joined+answered, make(chan struct{})
	r.mu.Unlock()
	wait.Sleep(r.ctx, maxGather, b.full)
	r.mu.Lock()
}
