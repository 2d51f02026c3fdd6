package client

import (
	"context"
	"errors"
	"time"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/client/internal/errs"
)

// reentry is an owner's second acquire of a lock, while it waits for the first
// or for its own terms to be met. A goroutine does that, so that it is the same
// for Lock, Enqueue and Batch.
type reentry struct {
	outer  *Hold
	cancel context.CancelFunc // called under Client.mu
}

// reenterLocked takes op one level deeper into outer.
func (c *Client) reenterLocked(op *operation, outer *Hold) error {
	r, x := &op.Request, outer.extra
	switch {
	case r.Secret != "" && r.Secret != x.secret:
		return errs.Detailed(ErrInvalid, "a re-entry cannot give the hold another secret")
	case r.Flags.Has(locks.OnDisconnect) && !outer.flags.Has(locks.OnDisconnect):
		return errs.Detailed(ErrInvalid, "a re-entry cannot add ReleaseOnDisconnect to the hold")
	}
	x.depth++
	relabel := op.labelled && r.Label != x.label
	hasTerms := r.TTL > 0 || r.Flags.Has(locks.WithValue|locks.IfExists) || relabel ||
		(!r.Flags.Has(locks.Fast) && !outer.state.Durable())
	if !hasTerms && !x.acquiring() {
		op.hold, op.Makes = outer, nil
		op.onDone()
		return nil
	}
	ctx, cancel := context.WithCancel(context.Background())
	op.reentry = &reentry{outer, cancel}
	go c.finishReentry(ctx, op, outer, relabel)
	return nil
}

func (c *Client) finishReentry(ctx context.Context, op *operation, outer *Hold, relabel bool) {
	granted, err := c.awaitOuter(ctx, op, outer)
	if granted {
		err = outer.meetTerms(ctx, &op.Request, relabel)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if ctx.Err() != nil {
		return // op has been abandoned, and its level taken off
	}
	re := op.reentry
	op.reentry = nil
	switch {
	case err != nil:
		re.undoLocked()
	case granted:
		re.cancel()
		op.hold, op.Makes = outer, nil
	default: // the first acquire has failed, so this one is the first
		re.cancel()
		if r := &op.Request; r.Wait > 0 {
			r.Wait = max(r.Wait-c.clock.Since(op.began), 0)
		}
		err = c.submitLocked(op, c.clock.Now())
		c.wakeIOLocked()
		if err == nil {
			return
		}
	}
	op.err = err
	op.onDone()
}

// undoLocked takes the level off again.
func (re *reentry) undoLocked() {
	re.cancel()
	if x := re.outer.extra; x.stage == acquireGranted {
		re.outer.giveBackLocked()
	} else {
		x.depth--
	}
}

// awaitOuter waits for the acquire of outer, for as long as op is willing to.
func (c *Client) awaitOuter(ctx context.Context, op *operation, outer *Hold) (granted bool, err error) {
	wait, x := op.Request.Wait, outer.extra
	var waitOver, noLeader <-chan time.Time
	if wait != locks.WaitForever {
		waitOver, noLeader = time.After(wait), time.After(max(wait, c.cfg.Timeout))
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for mayWait := wait != 0; x.acquiring() && err == nil; {
		switch {
		case ctx.Err() != nil:
			return false, ctx.Err()
		case x.stage == acquireQueued && !mayWait:
			return false, busy(&op.Call)
		case x.stage == acquireQueued:
			op.onQueued()
		}
		if x.news == nil {
			x.news = make(chan struct{})
		}
		news := x.news
		c.mu.Unlock()
		select {
		case <-news:
		case <-ctx.Done():
		case <-waitOver:
			mayWait = false
		case <-noLeader:
			err = c.nodes.Explain()
		}
		c.mu.Lock()
	}
	switch x.stage {
	case acquireGranted:
		return true, nil
	case acquireFailed:
		return false, nil
	case acquireQueued:
		return false, busy(&op.Call)
	default:
		return false, err
	}
}

// meetTerms gives a hold what its re-entry asks for. The step that can refuse comes first.
func (h *Hold) meetTerms(ctx context.Context, r *locks.Request, relabel bool) error {
	if r.Flags.Has(locks.WithValue | locks.IfExists) {
		if err := h.refreshValue(ctx, r.Flags); err != nil {
			return err
		}
	}
	if relabel {
		if err := h.Proclaim(ctx, r.Label); err != nil {
			return err
		}
	}
	guarantee := Durable()
	if r.Flags.Has(locks.Fast) {
		guarantee = Fast()
	}
	if r.TTL > 0 {
		if err := h.Extend(ctx, r.TTL, guarantee); err != nil {
			return err
		}
	}
	if r.Flags.Has(locks.Fast) {
		return h.Err()
	}
	return h.Confirm(ctx)
}

func (h *Hold) refreshValue(ctx context.Context, terms locks.Flags) error {
	v, err := h.client.Get(ctx, h.Name())
	if err != nil && (terms.Has(locks.IfExists) || !errors.Is(err, ErrNotFound)) {
		return err
	}
	if terms.Has(locks.WithValue) {
		h.client.mu.Lock()
		defer h.client.mu.Unlock()
		h.extra.value = grantedValue{string(v.Data), v.Tag, v.Version}
	}
	return nil
}
