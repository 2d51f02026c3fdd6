package client

import (
	"context"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/client/internal/errs"
)

// Ticket is a place in a lock's queue. Its methods are safe for concurrent use.
type Ticket struct {
	client *Client
	op     *operation
	used   bool // guarded by client.mu
}

// Enqueue is the first half of Lock: it returns once the caller has the lock
// or a place in its queue. The lock may be granted at any time after that, and
// its [TTL] runs from then. The ticket must be waited for or cancelled.
func (c *Client) Enqueue(ctx context.Context, name string, opts ...Option) (*Ticket, error) {
	op, err := c.prepareAcquire(name, locks.WaitForever, optLock, opts)
	if err != nil {
		return nil, err
	}
	op.untilQueued = true
	op.Request.Flags &^= locks.Provisional
	if err := c.do(ctx, op); err != nil {
		return nil, err
	}
	return &Ticket{client: c, op: op}, nil
}

// Ready reports whether Wait would return at once.
func (t *Ticket) Ready() bool {
	t.client.mu.Lock()
	defer t.client.mu.Unlock()
	return t.used || t.op.done
}

// Wait is the second half of Lock. It uses the ticket up whatever the result,
// so if ctx ends first the place is given up. A lock that has been granted
// already is returned even if ctx has ended, unless it has been lost since.
func (t *Ticket) Wait(ctx context.Context) (*Hold, error) {
	c := t.client
	c.callers.Add(1)
	defer c.callers.Add(-1)
	c.mu.Lock()
	if t.used {
		c.mu.Unlock()
		return nil, errs.Detailed(ErrInvalid, "the ticket has been used")
	}
	t.used, t.op.untilQueued = true, false
	if err := c.waitAndUnlock(ctx, t.op, 0); err != nil {
		return nil, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return t.op.hold.deliverLocked()
}

// Cancel gives up the place, or the lock if it has been granted meanwhile, and
// ends a Wait that is in progress. It does not wait for the leader, and does
// nothing to a hold that Wait returns.
func (t *Ticket) Cancel() {
	c := t.client
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case !t.op.done:
		c.abandonLocked(t.op, context.Canceled)
	case !t.used && c.callError(t.op) == nil:
		t.op.hold.giveBackLocked()
	}
	t.used = true
}
