package leader

import (
	"context"
	"time"
)

// A hold-off is a fence as operators see it: the time for which a new leader
// grants nothing, after a failover or a rescue.

// HoldOff returns how much of it is left, or zero if this node has no epoch.
func (l *Leader) HoldOff() time.Duration {
	if e := l.epoch.Load(); e != nil {
		return e.holdOff()
	}
	return 0
}

func (e *Epoch) holdOff() time.Duration { return time.Duration(max(e.fenceEnd-e.cfg.Clock(), 0)) }

func (e *Epoch) awaitUnfenced(ctx context.Context) error {
	return e.until(ctx, func() bool { return !e.term.Fenced() })
}

// logHoldOff logs the start and the end of a long hold-off.
func (e *Epoch) logHoldOff() {
	left := e.holdOff()
	if left <= loggedHoldOff {
		return
	}
	e.cfg.Logger.Warn("granting nothing until earlier leases have run out", "wait", left.Round(100*time.Millisecond))
	if e.awaitUnfenced(e.ctx) == nil {
		e.cfg.Logger.Info("earlier leases have run out; granting again")
	}
}
