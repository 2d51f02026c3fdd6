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
	owner *Owner
	name  [1]string // backs Request.Names

	// Guarded by Client.mu.
	done, queued bool
	untilQueued  bool // a place in the queue ends the wait
	sleeping     bool // its goroutine waits on wake

	// Likewise, for an operation of a batch. They are here because futures are not pooled.
	submitted bool
	shared    bool          // Batch.Wait may be looking at it too
	ready     chan struct{} // made on demand

	wake             chan struct{}
	onDone, onQueued func() // made once, so that a pooled operation allocates nothing
}

var operations = sync.Pool{New: func() any {
	op := &operation{wake: make(chan struct{}, 1)}
	op.onDone = func() { op.done = true; op.announce(); op.signal() }
	op.onQueued = func() { op.queued = true; op.signal() }
	return op
}}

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
	if op.done && op.Failure != session.Unavailable {
		*op = operation{wake: op.wake, onDone: op.onDone, onQueued: op.onQueued}
		operations.Put(op)
	}
}

// submit hands op to the session. c.mu must be held, and the caller must then
// wait or delegate.
func (c *Client) submit(op *operation, now session.Instant) error {
	if c.closed {
		return ErrClosed
	}
	if op.On != nil {
		if !c.state.Check(op.On, now) {
			return endingError(op.On)
		}
		op.Request.Claim = 1 // stands for the handle until the session fills it in
	}
	if problem := op.Request.Problem(); problem != "" {
		return detailed(ErrInvalid, problem)
	}
	if !c.running {
		c.running = true
		c.tasks.Go(func() { c.supervise(nil) })
	}
	c.state.Submit(&op.Call, now)
	return nil
}

// do runs op to its end, or to that of ctx.
func (c *Client) do(ctx context.Context, op *operation) error {
	// A release goes ahead even so: to keep the lock is never what was meant.
	if err := ctx.Err(); err != nil && !op.Releases() {
		return err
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
	c.drive(ctx, op, own)
	c.delegate()
	if !op.reached() {
		op.sleeping = true
		c.mu.Unlock()
		select {
		case <-op.wake:
			if !op.untilQueued { // then nothing else touches op any more
				return c.callError(&op.Call)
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
	switch op.sleeping = false; {
	case op.done:
		return c.callError(&op.Call)
	case op.reached():
		return nil
	default:
		return c.abandon(op, ctx.Err())
	}
}

// abandon gives op up, and says what it was waiting for.
func (c *Client) abandon(op *operation, why error) error {
	reason := detailed(ErrUnavailable, "the leader has not answered")
	if c.link == nil {
		reason = c.nodes.explain()
	} else if op.queued {
		reason = busy(&op.Call)
	}
	c.state.Abandon(&op.Call)
	c.delegate()
	return contextError{why, why, reason}
}

// ask runs a request that needs no hold, and returns its result.
func (c *Client) ask(ctx context.Context, op *operation, allowed optionKind, opts []Option) (locks.Result, error) {
	defer op.recycle()
	if err := op.apply(allowed, opts); err != nil {
		return locks.Result{}, err
	}
	err := c.do(ctx, op)
	if !op.done || op.Failure != session.Live {
		return locks.Result{}, err
	}
	return op.Result, err
}
