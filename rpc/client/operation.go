package client

import (
	"context"
	"sync"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/client/internal/errs"
	"github.com/quorlock/quorlock/rpc/session"
)

// operation is a call and the means to wait for it.
type operation struct {
	session.Call
	hold     *Hold // the hold that it makes, re-enters or acts on
	owner    *Owner
	labelled bool      // the label is the caller's, and not the owner's name
	name     [1]string // backs Request.Names

	// Guarded by Client.mu.
	began        session.Instant
	done, queued bool
	abandoned    bool     // the session may go on using it
	err          error    // the outcome, if it is not the leader's
	outerLost    error    // why the hold that it would have re-entered has ended
	reentry      *reentry // while one is in progress
	untilQueued  bool     // a place in the queue ends the wait
	sleeping     bool     // its goroutine waits on wake
	wakeups      *wakeups // the client's, once it has slept

	// For an operation of a batch, and guarded likewise. They are not in Future, which is not pooled.
	submitted bool
	shared    bool          // Batch.Wait may be looking at it too
	ready     chan struct{} // made on demand

	wake             chan struct{}
	onDone, onQueued func() // made once, so that a pooled operation allocates nothing
}

var operations = sync.Pool{New: func() any {
	op := &operation{wake: make(chan struct{}, 1)}
	op.onDone = op.finishLocked
	op.onQueued = op.enqueuedLocked
	return op
}}

func (op *operation) finishLocked() {
	op.done = true
	if op.Makes != nil {
		op.hold.acquiredLocked(op)
	}
	op.announceLocked()
	op.signalLocked()
}

func (op *operation) enqueuedLocked() {
	op.queued = true
	if op.owner != nil && op.reentry == nil {
		op.hold.reachLocked(acquireQueued)
	}
	op.signalLocked()
}

// answered reports whether the Result of an operation that is done is its outcome.
func (op *operation) answered() bool { return op.err == nil && op.Failure == session.Live }

func (op *operation) reachedLocked() bool { return op.done || (op.queued && op.untilQueued) }

func (op *operation) signalLocked() {
	if op.sleeping && op.reachedLocked() {
		op.sleeping = false
		op.wakeups.wake(op.wake)
	}
}

func (op *operation) announceLocked() {
	if op.ready != nil {
		close(op.ready)
		op.ready = nil
	}
}

// newOperation starts a request. A name of "" is kept, for Problem to refuse.
func newOperation(code locks.Op, name ...string) *operation {
	op := operations.Get().(*operation)
	op.Request.Op, op.OnDone, op.OnQueued = code, op.onDone, op.onQueued
	if len(name) > 0 {
		op.name[0] = name[0]
		op.Request.Names = op.name[:]
	}
	return op
}

// recycle must be the last use of op. One that was given up stays with the session.
func (op *operation) recycle() {
	if op.done && !op.abandoned && op.Failure == session.Live {
		wake, onDone, onQueued := op.wake, op.onDone, op.onQueued
		*op = operation{}
		op.wake, op.onDone, op.onQueued = wake, onDone, onQueued
		operations.Put(op)
	}
}

// submitLocked hands op to the session, unless the client can answer it.
// The caller must then call waitAndUnlock or wakeIOLocked.
func (c *Client) submitLocked(op *operation, now session.Instant) error {
	if c.closing {
		return ErrClosed
	}
	op.began = now
	if op.On != nil {
		op.Request.Claim = 1 // stands for the handle until the session fills it in
	}
	if problem := op.Request.Problem(); problem != "" {
		return errs.Detailed(ErrInvalid, problem)
	}
	if op.Releases() && op.hold != nil {
		nested, err := op.hold.leaveLocked(op)
		if nested {
			op.err = err
			op.finishLocked()
			return nil
		}
	}
	if op.On != nil && !c.state.Check(op.On, now) {
		return c.holdIsOverLocked(op)
	}
	if op.owner != nil {
		outer := op.owner.enterLocked(op)
		if outer != nil {
			return c.reenterLocked(op, outer)
		}
	}
	if !c.running {
		c.running, c.outage.began = true, now
		c.tasks.Go(func() { c.supervise(nil) })
	}
	c.state.Submit(&op.Call, now)
	return nil
}

// holdIsOverLocked returns the error of a call on a hold that has ended.
func (c *Client) holdIsOverLocked(op *operation) error {
	ending, _ := op.On.Ending()
	if op.Releases() && ending == session.SessionExpired && op.On.Flags().Has(locks.Detached) {
		c.noteUndoneLocked(&op.Call, ErrSessionExpired)
	}
	return endingError(op.On)
}

// do runs op to its end, or to that of ctx.
func (c *Client) do(ctx context.Context, op *operation) error {
	// A release goes ahead even so: to keep the lock is never what was meant.
	if ctx.Err() != nil && !op.LetsGo() {
		return errs.ContextEnded(ctx, nil)
	}
	c.callers.Add(1)
	now := c.clock.Now()
	c.mu.Lock()
	err := c.submitLocked(op, now)
	if err == nil {
		err = c.waitAndUnlock(ctx, op, 1)
	} else {
		c.wakeIOLocked()
		c.mu.Unlock()
	}
	c.callers.Add(-1)
	return err
}

// waitAndUnlock waits for op, of which the caller has just submitted own verbs.
// It is called with c.mu held, and releases it.
func (c *Client) waitAndUnlock(ctx context.Context, op *operation, own int) error {
	if op.reentry != nil {
		// Another goroutine makes this call. If it counted as a lone caller, the background would stop reading.
		c.callers.Add(-1)
		defer c.callers.Add(1)
	} else if !op.done {
		c.inlineIOLocked(ctx, op, own)
	}
	c.wakeIOLocked()
	if !op.reachedLocked() {
		op.sleeping, op.wakeups = true, &c.wakeups
		c.mu.Unlock()
		select {
		case <-op.wake:
			if !op.untilQueued { // then nothing else touches op any more
				return c.callError(op)
			}
			c.mu.Lock()
		case <-ctx.Done():
			c.mu.Lock()
			if !op.sleeping {
				<-op.wake
			}
		}
	}
	defer c.mu.Unlock()
	op.sleeping = false
	if !op.reachedLocked() {
		c.abandonLocked(op, errs.ContextEnded(ctx, c.waitingForLocked(op)))
	}
	if !op.done {
		return nil
	}
	return c.callError(op)
}

// waitingForLocked says what holds op up, or returns nil if it has just not had the time.
func (c *Client) waitingForLocked(op *operation) error {
	switch {
	case c.conn == nil && c.outage.cause != nil:
		return c.nodes.Explain()
	case c.conn == nil:
		return c.nodes.IfOverdue(op.began, c.nodes.Explain())
	case c.HoldOff() > 0:
		return c.whyUnavailable()
	case op.queued:
		return busy(&op.Call)
	default:
		return c.nodes.IfOverdue(op.began, errs.Detailed(ErrUnavailable, "the leader has not answered"))
	}
}

// abandonLocked ends op with an error, for all who wait for it.
func (c *Client) abandonLocked(op *operation, why error) {
	if op.reentry != nil {
		op.reentry.undoLocked()
	} else {
		c.state.AbandonAt(&op.Call, c.clock.Now())
	}
	op.abandoned, op.err = true, why
	op.finishLocked()
	c.wakeIOLocked()
}

// ask runs a request that needs no hold, and returns its result.
func (c *Client) ask(ctx context.Context, op *operation, allowed optionKind, opts []Option) (locks.Result, error) {
	defer op.recycle()
	if err := op.apply(allowed, opts); err != nil {
		return locks.Result{}, err
	}
	err := c.do(ctx, op)
	if !op.done || !op.answered() {
		return locks.Result{}, err
	}
	return op.Result, err
}
