package client

import (
	"cmp"
	"context"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/client/internal/errs"
)

// Upgrade trades a shared hold for an exclusive one, with a new token, and
// lets no writer in between. It waits for the other readers, ahead of the
// queue. If it fails the shared hold remains; after [ErrUpgradeConflict] it
// should be released, because the other reader is waiting for that.
//
// The new hold has the terms of the old: its deadline, label, secret, owner and
// guarantee. [TTL], [Label], [Fast] and [Durable] change them, and [Wait] applies.
func (h *Hold) Upgrade(ctx context.Context, opts ...Option) (*Hold, error) {
	return h.convert(ctx, 0, opts)
}

// Downgrade trades an exclusive hold for a shared one, with a new token, and
// lets no writer in between. Its terms are as for [Hold.Upgrade].
func (h *Hold) Downgrade(ctx context.Context, opts ...Option) (*Hold, error) {
	return h.convert(ctx, locks.Shared, opts)
}

func (h *Hold) convert(ctx context.Context, mode locks.Flags, opts []Option) (*Hold, error) {
	c := h.client
	op, err := h.prepareConversion(mode, opts)
	if err != nil {
		return nil, err
	}
	defer op.recycle()
	whileHeld, stop := h.within(ctx)
	defer stop()
	if err := c.do(whileHeld, op); err != nil {
		return nil, cmp.Or(h.Err(), err)
	}
	_ = h.Unlock(ctx) // carried through whatever it returns
	c.mu.Lock()
	defer c.mu.Unlock()
	return op.hold.deliverLocked()
}

// prepareConversion leaves the deadline and the secret to the leader, which passes them on.
func (h *Hold) prepareConversion(mode locks.Flags, opts []Option) (*operation, error) {
	c := h.client
	c.mu.Lock()
	old := *h.more()
	c.mu.Unlock()
	if old.compound || old.depth > 0 || h.flags.Has(locks.Detached) {
		return nil, errs.Detailed(ErrInvalid,
			"only a plain lock on one name, entered once, can be upgraded or downgraded")
	}
	op := newOperation(locks.OpAcquire, h.Name())
	op.On, op.owner = &h.state, old.owner
	r := &op.Request
	r.Wait, r.Label = locks.WaitForever, old.label
	r.Flags = locks.Provisional | mode | h.flags&(locks.Fast|locks.OnDisconnect|locks.WithValue)
	if err := c.makeHold(op, optGuarantee|optTTL|optWait|optLabel|optOwner, opts); err != nil {
		return nil, err
	}
	op.hold.more().secret = old.secret
	return op, nil
}
