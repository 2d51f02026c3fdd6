package client

import (
	"cmp"
	"context"
	"time"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/client/internal/errs"
	"github.com/quorlock/quorlock/rpc/session"
)

// Lock waits its turn for a lock. If ctx ends first, it leaves neither a hold
// nor a place in the queue.
func (c *Client) Lock(ctx context.Context, name string, opts ...Option) (*Hold, error) {
	return c.acquire(ctx, name, locks.WaitForever, optLock, opts)
}

// TryLock takes a lock if that needs no waiting, and otherwise fails with [ErrBusy].
// It does not wait out a hold-off either: see [Client.HoldOff].
func (c *Client) TryLock(ctx context.Context, name string, opts ...Option) (*Hold, error) {
	return c.acquire(ctx, name, 0, optTry, opts)
}

func (c *Client) acquire(
	ctx context.Context, name string, wait time.Duration, allowed optionKind, opts []Option,
) (*Hold, error) {
	op, err := c.prepareAcquire(name, wait, allowed, opts)
	if err != nil {
		return nil, err
	}
	defer op.recycle()
	if err := c.do(ctx, op); err != nil {
		return nil, err
	}
	return op.hold, nil
}

func (c *Client) prepareAcquire(
	name string, wait time.Duration, allowed optionKind, opts []Option,
) (*operation, error) {
	op := newOperation(locks.OpAcquire, name)
	r := &op.Request
	// Only Enqueue shows its caller a place in the queue, so for the others
	// that is not worth a commit.
	r.Wait, r.Flags = wait, locks.Provisional
	if c.cfg.Fast {
		r.Flags |= locks.Fast
	}
	return op, c.makeHold(op, allowed, opts)
}

// makeHold applies an acquire's options, and gives it the hold to fill in.
func (c *Client) makeHold(op *operation, allowed optionKind, opts []Option) error {
	if err := op.apply(allowed, opts); err != nil {
		return err
	}
	r := &op.Request
	if o := op.owner; o != nil {
		if o.client != c {
			return errs.Detailed(ErrInvalid, "the owner belongs to another client")
		}
		r.Owner, op.labelled = o.id, r.Label != ""
		if op.On == nil { // a conversion inherits its label
			r.Label = cmp.Or(r.Label, o.name)
		}
	}
	h := &Hold{client: c, state: session.Hold{Name: r.Names[0]}, flags: r.Flags}
	compound := len(r.Names) > 1 || r.Limit != 0
	if compound || r.Label != "" || r.Secret != "" {
		h.extra = &holdExtra{compound: compound, label: r.Label, secret: r.Secret}
	}
	op.hold, op.Makes = h, &h.state
	return nil
}

// acquiredLocked takes the outcome of the hold's acquire.
func (h *Hold) acquiredLocked(op *operation) {
	stage := acquireFailed
	if r := &op.Result; op.answered() && r.Status == locks.Granted {
		stage = acquireGranted
		if r.Version != 0 {
			h.more().value = grantedValue{r.Data, r.Tag, uint64(r.Version)}
		}
	}
	if op.owner != nil && h.extra != nil {
		h.reachLocked(stage)
	}
}

// deliverLocked hands over a hold that was granted some time ago, if it is good
// still.
func (h *Hold) deliverLocked() (*Hold, error) {
	if err := h.checkLocked(); err != nil {
		h.giveBackLocked()
		return nil, err
	}
	return h, nil
}

// giveBackLocked undoes a granted acquire whose caller will not have the hold.
func (h *Hold) giveBackLocked() {
	c, op := h.client, h.operation(locks.OpRelease)
	op.Request.Flags |= locks.Cancel
	_ = c.submitLocked(op, c.clock.Now()) // it fails only if the hold is over
	c.wakeIOLocked()
}

// UnlockAll releases every hold of this client, except detached ones. It gives
// back cached ones, whether or not they are in use.
func (c *Client) UnlockAll(ctx context.Context) error {
	if h := holdOf(ctx); h != nil && h.client == c {
		var cancel context.CancelFunc
		ctx, cancel = outliveHold(ctx)
		defer cancel()
	}
	b := c.Batch()
	c.mu.Lock()
	c.state.Uncache(c.clock.Now())
	for _, h := range c.state.Holds() {
		if !h.Flags().Has(locks.Detached) {
			op := newOperation(locks.OpRelease)
			op.On, op.Request.Flags = h, h.Flags()&locks.Fast
			b.add(op, nil)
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
		b.add(newOperation(code, name), nil)
	}
	return b.run(ctx)
}
