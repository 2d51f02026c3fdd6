package client

import (
	"context"
	"errors"
	"time"
)

// Context returns a context that ends with the hold: on this client's own
// clock, before anyone else can be granted the lock. [context.Cause] says why.
func (h *Hold) Context() context.Context {
	h.client.mu.Lock()
	defer h.client.mu.Unlock()
	return h.contextLocked()
}

func (h *Hold) contextLocked() context.Context {
	x := h.more()
	if x.ctx == nil {
		ctx, cancel := context.WithCancelCause(context.Background())
		x.ctx, x.cancel, h.state.OnChange = holdContext{ctx, h}, cancel, h.changedLocked
		_ = h.checkLocked()
		h.changedLocked()
	}
	return x.ctx
}

// changedLocked keeps the context and its timer in step with the hold.
func (h *Hold) changedLocked() {
	c, x := h.client, h.extra
	if err := endingError(&h.state); err != nil {
		x.cancel(err)
		if x.timer != nil {
			x.timer.Stop()
			x.timer = nil
		}
		return
	}
	if x.durable != nil && h.state.Durable() {
		close(x.durable)
		x.durable = nil
	}
	if !c.suspends.subscribed {
		c.suspends.subscribed = true
		c.clock.OnSuspend(c.ctx, c.afterSuspend)
	}
	left := time.Duration(max(c.state.Expiry(&h.state), 0) - c.clock.Now())
	if x.timer != nil {
		x.timer.Reset(left)
		return
	}
	x.timer = time.AfterFunc(left, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		if h.checkLocked() == nil {
			h.changedLocked() // it has been renewed since
		}
	})
}

// suspendState is what the client knows of its machine's suspends. It is guarded by Client.mu.
type suspendState struct {
	subscribed bool
	slept      time.Duration // as of the last time that the holds' timers were corrected
}

// afterSuspend corrects the timers of the holds' contexts, which stood still meanwhile.
func (c *Client) afterSuspend() {
	slept := c.clock.Refresh()
	c.mu.Lock()
	defer c.mu.Unlock()
	if slept > c.suspends.slept {
		c.log.warn("the machine was suspended", "for", slept-c.suspends.slept)
		c.suspends.slept = slept
		c.state.ClockJumped()
	}
}

// holdContext looks at the clock in Err, because a process that has been
// paused can run on before its timers do.
type holdContext struct {
	context.Context
	hold *Hold
}

func (c holdContext) Err() error {
	if c.Context.Err() == nil {
		_ = c.hold.Err()
	}
	return c.Context.Err()
}

// holdKey finds the hold from whose context another is derived.
type holdKey struct{}

func (c holdContext) Value(key any) any {
	if key == (holdKey{}) {
		return c.hold
	}
	return c.Context.Value(key)
}

func holdOf(ctx context.Context) *Hold {
	if ctx.Done() == nil {
		return nil
	}
	h, _ := ctx.Value(holdKey{}).(*Hold)
	return h
}

// outliveHold is for a call that ends a hold, and was given a context derived
// from the hold's own. That very ending must not cancel it, but its deadline
// stands. A later cancellation cannot be told from the ending, and is lost.
func outliveHold(ctx context.Context) (context.Context, context.CancelFunc) {
	if ctx.Err() != nil && !errors.Is(context.Cause(ctx), ErrNotHeld) {
		return ctx, func() {}
	}
	if deadline, ok := ctx.Deadline(); ok {
		return context.WithDeadline(context.WithoutCancel(ctx), deadline)
	}
	return context.WithoutCancel(ctx), func() {}
}

// within returns a context that is ctx, except that it also ends with the hold.
func (h *Hold) within(ctx context.Context) (_ context.Context, stop func()) {
	both, cancel := context.WithCancelCause(ctx)
	life := h.Context()
	unlink := context.AfterFunc(life, func() { cancel(context.Cause(life)) })
	return jointContext{both, ctx, life, cancel}, func() {
		unlink()
		cancel(nil)
	}
}

// jointContext asks both its sources in Err, since either may look at the clock.
type jointContext struct {
	context.Context
	caller, life context.Context
	cancel       context.CancelCauseFunc
}

func (c jointContext) Err() error {
	if c.Context.Err() == nil && c.caller.Err() == nil && c.life.Err() != nil {
		c.cancel(context.Cause(c.life))
	}
	return c.Context.Err()
}
