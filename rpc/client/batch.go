package client

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/client/internal/errs"
)

// Batch gathers lock operations and sends them in one write. They run in order
// and each has its own result; none is undone because another failed.
//
// Submit and [Future.Poll] make it the asynchronous interface: any number of
// batches may be in flight. A Batch is for one goroutine at a time.
type Batch struct {
	client *Client
	unsent []*Future
	spare  []Future // allocated together
}

// Future is the result of one operation of a batch.
type Future struct {
	client *Client

	// The rest is guarded by client.mu.
	op   *operation // nil once Wait has taken its result
	hold *Hold
	err  error
}

// Batch returns an empty batch.
func (c *Client) Batch() *Batch { return &Batch{client: c} }

// add queues op, unless it has failed already.
func (b *Batch) add(op *operation, err error) *Future {
	if len(b.spare) == 0 {
		b.spare = make([]Future, min(max(cap(b.unsent), 1), 64))
	}
	f := &b.spare[0]
	b.spare, f.client, f.err = b.spare[1:], b.client, err
	if err == nil {
		f.op, op.Pipelined = op, true
		b.unsent = append(b.unsent, f)
	}
	return f
}

// TryLock adds a [Client.TryLock].
func (b *Batch) TryLock(name string, opts ...Option) *Future { return b.acquire(name, 0, optTry, opts) }

// Lock adds a [Client.Lock].
func (b *Batch) Lock(name string, opts ...Option) *Future {
	return b.acquire(name, locks.WaitForever, optLock, opts)
}

func (b *Batch) acquire(name string, wait time.Duration, allowed optionKind, opts []Option) *Future {
	return b.add(b.client.prepareAcquire(name, wait, allowed, opts))
}

// Unlock adds a [Hold.Unlock].
func (b *Batch) Unlock(h *Hold, opts ...Option) *Future {
	op, err := h.prepareUnlock(opts)
	return b.add(op, cmp.Or(err, b.owns(h)))
}

// Extend adds a [Hold.Extend].
func (b *Batch) Extend(h *Hold, ttl time.Duration, opts ...Option) *Future {
	op := h.operation(locks.OpExtend)
	op.Request.TTL = ttl
	return b.add(op, cmp.Or(op.apply(optGuarantee, opts), b.owns(h)))
}

func (b *Batch) owns(h *Hold) error {
	if h.client != b.client {
		return errs.Detailed(ErrInvalid, "the hold belongs to another client")
	}
	return nil
}

// Submit sends what has been added since the last time, without waiting.
func (b *Batch) Submit() {
	c := b.client
	c.mu.Lock()
	defer c.mu.Unlock()
	b.submitLocked()
	c.wakeIOLocked()
}

func (b *Batch) submitLocked() (sent []*Future) {
	now := b.client.clock.Now()
	sent, b.unsent = b.unsent, b.unsent[:0]
	for _, f := range sent {
		f.op.submitted = true
		err := b.client.submitLocked(f.op, now)
		if err != nil {
			f.op.err = err
			f.op.finishLocked()
		}
	}
	return sent
}

// Wait sends what has been added since the last time, and waits for all of it.
// If ctx ends first it cancels the rest and returns ctx's error; the results
// that had come, holds among them, are in their futures as always.
func (b *Batch) Wait(ctx context.Context) error {
	if h := holdOf(ctx); h != nil && slices.ContainsFunc(b.unsent, func(f *Future) bool { return f.releases(h) }) {
		var cancel context.CancelFunc
		ctx, cancel = outliveHold(ctx)
		defer cancel()
	}
	c := b.client
	c.callers.Add(1)
	defer c.callers.Add(-1)
	c.mu.Lock()
	own, cancelled := len(b.unsent), false
	sent := b.submitLocked()
	// Results mostly come in order, so waiting for the last covers the rest.
	for _, f := range slices.Backward(sent) {
		if f.finishedLocked() {
			continue
		}
		op := f.op
		op.shared = true
		_ = c.waitAndUnlock(ctx, op, own) // the future has it
		c.mu.Lock()
		op.shared, own, cancelled = false, 0, cancelled || op.abandoned
	}
	for _, f := range sent { // callers rarely wait for these, so their operations go back to the pool now
		if f.op != nil && f.op.Request.Op != locks.OpAcquire {
			f.takeResultLocked()
		}
	}
	c.wakeIOLocked()
	c.mu.Unlock()
	if cancelled {
		return ctx.Err() // nil if a future's own Wait did the cancelling
	}
	return nil
}

// run waits for the batch, and returns the first error that is not to be ignored.
func (b *Batch) run(ctx context.Context, ignore ...error) error {
	futures := b.unsent
	_ = b.Wait(ctx) // each future has it
	for _, f := range futures {
		_, err := f.Wait(ctx)
		if err != nil && !slices.ContainsFunc(ignore, func(e error) bool { return errors.Is(err, e) }) {
			return err
		}
	}
	return nil
}

func (f *Future) finishedLocked() bool { return f.op == nil || f.op.done }

func (f *Future) releases(h *Hold) bool { return f.op.hold == h && f.op.Releases() }

// Poll reports whether the result has come.
func (f *Future) Poll() bool {
	f.client.mu.Lock()
	defer f.client.mu.Unlock()
	return f.finishedLocked()
}

// Done returns a channel that is closed when the result has come.
func (f *Future) Done() <-chan struct{} {
	f.client.mu.Lock()
	defer f.client.mu.Unlock()
	if f.finishedLocked() {
		return closed
	}
	if f.op.ready == nil {
		f.op.ready = make(chan struct{})
	}
	return f.op.ready
}

var closed = func() chan struct{} {
	ch := make(chan struct{})
	close(ch)
	return ch
}()

// Wait returns the result: a hold for an acquire, and nil for the others. If
// ctx ends first, the operation is cancelled as a plain call would be. A hold
// that has ended before the first Wait is not returned; its error is.
func (f *Future) Wait(ctx context.Context) (*Hold, error) {
	c := f.client
	c.mu.Lock()
	defer c.mu.Unlock()
	if !f.finishedLocked() {
		if !f.op.submitted {
			return nil, errs.Detailed(ErrInvalid, "the operation's batch has not been submitted")
		}
		h := holdOf(ctx)
		ownEnding := h != nil && f.releases(h)
		c.mu.Unlock()
		if ownEnding {
			var cancel context.CancelFunc
			ctx, cancel = outliveHold(ctx)
			defer cancel()
		}
		select {
		case <-f.Done():
		case <-ctx.Done():
		}
		c.mu.Lock()
		if !f.finishedLocked() {
			c.abandonLocked(f.op, errs.ContextEnded(ctx, c.waitingForLocked(f.op)))
		}
	}
	if f.op != nil {
		f.takeResultLocked()
	}
	return f.hold, f.err
}

// takeResultLocked moves the result from the operation to the future.
func (f *Future) takeResultLocked() {
	op := f.op
	f.op, f.err = nil, f.client.callError(op)
	if f.err == nil && op.Request.Op == locks.OpAcquire {
		f.hold, f.err = op.hold.deliverLocked()
	}
	if !op.shared {
		op.recycle()
	}
}
