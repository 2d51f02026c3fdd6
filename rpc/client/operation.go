package client

import (
	"context"
	"sync"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/session"
)

// operation is a call and the means to wait for it.
type operation struct {
	session.Call
	hold     *Hold // that it makes or re-enters, or else acts on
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

	// Likewise, for an operation of a batch. They are here because futures are not pooled.
	submitted bool
	shared    bool          // Batch.Wait may be looking at it too
	ready     chan struct{} // made on demand

	wake             chan struct{}
	onDone, onQueued func() // made once, so that a pooled operation allocates nothing
}

var operations = sync.Pool{New: func() any {
	op := &operation{wake: make(chan struct{}, 1)}
	op.onDone = op.finish
	op.onQueued = op.enqueued
	return op
}}

func (op *operation) finish() {
	op.done = true
	if op.Makes != nil {
		op.hold.acquired(op)
	}
	op.announce()
	op.signal()
}

func (op *operation) enqueued() {
	op.queued = true
	if op.owner != nil && op.reentry == nil {
		op.hold.reach(acquireQueued)
	}
	op.signal()
}

// answered reports whether the Result of an operation that is done is its outcome.
func (op *operation) answered() bool { return op.err == nil && op.Failure == session.Live }

func (op *operation) reached() bool { return op.done || (op.queued && op.untilQueued) }

func (op *operation) signal() {
	if op.sleeping && op.reached() {
		op.sleeping = false
		op.wake <- struct{}{}
	}
}

func (op *operation) announce() {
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
		*op = operation{wake: op.wake, onDone: op.onDone, onQueued: op.onQueued}
		operations.Put(op)
	}
}

// submit hands op to the session, unless the client can answer it. c.mu must
// be held, and the caller must then wait or delegate.
func (c *Client) submit(op *operation, now session.Instant) error {
	if c.closing {
		return ErrClosed
	}
	op.began = now
	if op.On != nil {
		op.Request.Claim = 1 // stands for the handle until the session fills it in
	}
	if problem := op.Request.Problem(); problem != "" {
		return detailed(ErrInvalid, problem)
	}
	if op.Releases() && op.hold != nil {
		nested, err := op.hold.leave(op)
		if nested {
			op.err = err
			op.finish()
			return nil
		}
	}
	if op.On != nil && !c.state.Check(op.On, now) {
		return c.holdIsOver(op)
	}
	if op.owner != nil {
		if outer := op.owner.enter(op); outer != nil {
			return c.reenter(op, outer)
		}
	}
	if !c.running {
		c.running, c.outage.began = true, now
		c.tasks.Go(func() { c.supervise(nil) })
	}
	c.state.Submit(&op.Call, now)
	return nil
}

// holdIsOver returns the error of a call on a hold that has ended.
func (c *Client) holdIsOver(op *operation) error {
	ending, _ := op.On.Ending()
	if op.Releases() && ending == session.SessionExpired && op.On.Flags().Has(locks.Detached) {
		c.noteUndone(&op.Call, ErrSessionExpired)
	}
	return endingError(op.On)
}

// do runs op to its end, or to that of ctx.
func (c *Client) do(ctx context.Context, op *operation) error {
	// A release goes ahead even so: to keep the lock is never what was meant.
	if ctx.Err() != nil && !op.LetsGo() {
		return contextEnded(ctx, nil)
	}
	c.callers.Add(1)
	now := c.now()
	c.mu.Lock()
	err := c.submit(op, now)
	if err == nil {
		err = c.wait(ctx, op, 1)
	} else {
		c.delegate()
		c.mu.Unlock()
	}
	c.callers.Add(-1)
	return err
}

// wait is entered with c.mu held, and leaves without it.
func (c *Client) wait(ctx context.Context, op *operation, own int) error {
	if op.reentry != nil {
		// This caller will not read, so the background must not leave that to it.
		c.callers.Add(-1)
		defer c.callers.Add(1)
	} else if !op.done {
		c.drive(ctx, op, own)
	}
	c.delegate()
	if !op.reached() {
		op.sleeping = true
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
	if !op.reached() {
		c.abandon(op, contextEnded(ctx, c.waitingFor(op)))
	}
	if !op.done {
		return nil
	}
	return c.callError(op)
}

// waitingFor says what holds op up, or returns nil if it has just not had the time.
func (c *Client) waitingFor(op *operation) error {
	switch {
	case c.link == nil && c.outage.cause != nil:
		return c.nodes.explain()
	case c.link == nil:
		return c.ifOverdue(op.began, c.nodes.explain())
	case c.HoldOff() > 0:
		return c.whyUnavailable()
	case op.queued:
		return busy(&op.Call)
	default:
		return c.ifOverdue(op.began, detailed(ErrUnavailable, "the leader has not answered"))
	}
}

// abandon ends op with an error, for all who wait for it.
func (c *Client) abandon(op *operation, why error) {
	if op.reentry != nil {
		op.reentry.undo()
	} else {
		c.state.Abandon(&op.Call)
	}
	op.abandoned, op.err = true, why
	op.finish()
	c.delegate()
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
