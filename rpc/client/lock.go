package client

import (
	"context"
	"time"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/session"
)

// Lock waits its turn for a lock. If ctx ends first, it leaves neither a hold
// nor a place in the queue.
func (c *Client) Lock(ctx context.Context, name string, opts ...Option) (*Hold, error) {
	return c.acquire(ctx, name, locks.WaitForever, optLock, opts)
}

// TryLock takes a lock if that needs no waiting, and otherwise fails with [ErrBusy].
func (c *Client) TryLock(ctx context.Context, name string, opts ...Option) (*Hold, error) {
	return c.acquire(ctx, name, 0, optTry, opts)
}

func (c *Client) acquire(ctx context.Context, name string, wait time.Duration, allowed optionKind, opts []Option) (*Hold, error) {
	op, h, err := c.prepareAcquire(name, wait, allowed, opts)
	if err != nil {
		return nil, err
	}
	defer op.recycle()
	if held := op.owner.reenter(op); held != nil {
		return held.reentered(ctx, op.Request.TTL)
	}
	return h.granted(op, c.do(ctx, op))
}

func (c *Client) prepareAcquire(name string, wait time.Duration, allowed optionKind, opts []Option) (*operation, *Hold, error) {
	op := newOperation(locks.OpAcquire, name)
	r := &op.Request
	// Only Enqueue shows its caller a place in the queue, so for the others
	// that is not worth a commit.
	if r.Wait, r.Flags = wait, locks.Provisional; c.cfg.Fast {
		r.Flags |= locks.Fast
	}
	if err := op.apply(allowed, opts); err != nil {
		return nil, nil, err
	}
	if o := op.owner; o != nil {
		if o.client != c {
			return nil, nil, detailed(ErrInvalid, "the owner belongs to another client")
		}
		if r.Owner = o.id; r.Label == "" {
			r.Label = o.name
		}
	}
	h := &Hold{client: c, state: session.Hold{Name: name}, flags: r.Flags}
	if op.Makes = &h.state; len(r.Names) > 1 || r.Limit != 0 {
		h.more().compound = true
	}
	return op, h, nil
}

// granted completes a hold whose acquire is over.
func (h *Hold) granted(op *operation, err error) (*Hold, error) {
	if err != nil {
		return nil, err
	}
	if h.takeValue(op); op.owner != nil {
		h.client.mu.Lock()
		defer h.client.mu.Unlock()
		op.owner.enter(h)
	}
	return h, nil
}

func (h *Hold) takeValue(op *operation) {
	if r := &op.Result; r.Version != 0 {
		h.more().value = Value{Data: []byte(r.Data), Tag: r.Tag, Version: uint64(r.Version)}
	}
}

// Ticket is a place in a lock's queue. It is for one goroutine at a time.
type Ticket struct {
	op   *operation
	hold *Hold
	used bool
}

// Enqueue is the first half of Lock: it returns once the caller has the lock
// or a place in its queue. The lock may be granted at any time after that, and
// its [TTL] runs from then. The ticket must be waited for or cancelled.
func (c *Client) Enqueue(ctx context.Context, name string, opts ...Option) (*Ticket, error) {
	op, h, err := c.prepareAcquire(name, locks.WaitForever, optLock, opts)
	if err != nil {
		return nil, err
	}
	if held := op.owner.reenter(op); held != nil {
		h, err := held.reentered(ctx, op.Request.TTL)
		if err != nil {
			return nil, err
		}
		return &Ticket{hold: h}, nil
	}
	op.untilQueued = true
	op.Request.Flags &^= locks.Provisional
	if err := c.do(ctx, op); err != nil {
		return nil, err
	}
	return &Ticket{op: op, hold: h}, nil
}

// Ready reports whether Wait would return at once.
func (t *Ticket) Ready() bool {
	c := t.hold.client
	c.mu.Lock()
	defer c.mu.Unlock()
	return t.used || t.op == nil || t.op.done
}

// Wait is the second half of Lock. It uses the ticket up whatever the result,
// so if ctx ends first the place is given up. A lock that has been granted
// already is returned even if ctx has ended.
func (t *Ticket) Wait(ctx context.Context) (*Hold, error) {
	if t.used {
		return nil, detailed(ErrInvalid, "the ticket has been used")
	}
	if t.used = true; t.op == nil {
		return t.hold, nil
	}
	c := t.hold.client
	c.callers.Add(1)
	defer c.callers.Add(-1)
	c.mu.Lock()
	t.op.untilQueued = false
	err := c.wait(ctx, t.op, 0)
	if err == nil {
		err = t.hold.Err() // it may have come and gone
	}
	return t.hold.granted(t.op, err)
}

// Cancel gives up the place, or the lock if it has been granted meanwhile. It
// does not wait for the leader, and does nothing to a ticket that has been used.
func (t *Ticket) Cancel() {
	ended, cancel := context.WithCancel(context.Background())
	cancel()
	if h, err := t.Wait(ended); err == nil {
		_ = h.Unlock(ended) // sent all the same
	}
}

// UnlockAll releases every hold of this client, except detached ones.
func (c *Client) UnlockAll(ctx context.Context) error {
	b := c.Batch()
	c.mu.Lock()
	for _, h := range c.state.Holds() {
		if !h.Flags().Has(locks.Detached) {
			op := newOperation(locks.OpRelease)
			op.On, op.Request.Flags = h, h.Flags()&locks.Fast
			b.add(op, nil, nil)
		}
	}
	c.mu.Unlock()
	return b.run(ctx, ErrLost, ErrNotHeld)
}

// SetPriority gives a name its place in the locking order, for the whole
// cluster. An [Owner] must take names in rising priority, or is refused with
// [ErrOutOfOrder]. No two names may have the same priority. Zero removes it.
func (c *Client) SetPriority(ctx context.Context, name string, priority uint64) error {
	op := newOperation(locks.OpRank, name)
	op.Request.Operand = priority
	_, err := c.ask(ctx, op, 0, nil)
	return err
}

// Open fetches the handles of names ahead of their use, and keeps them until
// [Client.Forget]. It is never required: a name's first use brings its handle,
// which lasts while the name is used every few seconds.
func (c *Client) Open(ctx context.Context, names ...string) error {
	return c.each(ctx, locks.OpOpen, names)
}

// Forget closes handles that Open kept. It releases no hold.
func (c *Client) Forget(ctx context.Context, names ...string) error {
	return c.each(ctx, locks.OpClose, names)
}

func (c *Client) each(ctx context.Context, code locks.Op, names []string) error {
	b := c.Batch()
	for _, name := range names {
		b.add(newOperation(code, name), nil, nil)
	}
	return b.run(ctx)
}
