// Package clock is the time by which a client judges its holds.
package clock

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/quorlock/quorlock/rpc/session"
)

const (
	// minSuspend is the least change between two clocks that is not taken for noise.
	minSuspend = time.Millisecond
	// pollInterval is how soon after a suspend the subscribers are told.
	pollInterval = 100 * time.Millisecond
)

// Clock is the monotonic clock plus the time that the machine has spent
// suspended, during which the cluster's leases run on.
//
// Asking the system for that time is too slow for every call. The wall clock
// jumps when the machine wakes, so a jump is the cue to ask. Its size is never used.
type Clock struct {
	started time.Time
	machine *Machine
	before  time.Duration // the time spent suspended before started

	slept atomic.Int64 // and since started
	skew  atomic.Int64 // the wall clock's lead over the monotonic one, when slept was read
}

// Start sets the clock to zero. It must come before any other use.
func (k *Clock) Start(m *Machine) {
	k.machine = m
	k.before, k.started = k.machine.suspended(), time.Now()
}

// Now reads the clock.
func (k *Clock) Now() session.Instant {
	t := time.Now()
	awake := t.Sub(k.started)
	skew := t.UnixNano() - k.started.UnixNano() - int64(awake)
	if time.Duration(skew-k.skew.Load()).Abs() > minSuspend {
		k.Refresh()
		k.skew.Store(skew) // second, so that whoever sees it sees slept too
	}
	return session.Instant(awake) + session.Instant(k.slept.Load())
}

// Refresh reads the time spent suspended since the start, and returns it.
func (k *Clock) Refresh() time.Duration {
	slept := k.machine.suspended() - k.before
	for {
		known := time.Duration(k.slept.Load())
		if slept < known+minSuspend {
			return known
		}
		if k.slept.CompareAndSwap(int64(known), int64(slept)) {
			return slept
		}
	}
}

// Time returns the moment of an instant, unless the machine is suspended before it.
func (k *Clock) Time(at session.Instant) time.Time {
	return k.started.Add(time.Duration(max(at, 0)) - time.Duration(k.slept.Load()))
}

// Since returns the time that has passed since an instant.
func (k *Clock) Since(at session.Instant) time.Duration { return time.Duration(k.Now() - at) }

// Sleep waits for d, and reports whether it did so before ctx ended.
func Sleep(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return true
	case <-ctx.Done():
		return false
	}
}
