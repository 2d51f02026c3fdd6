package client

import (
	"sync/atomic"
	"time"

	"github.com/quorlock/quorlock/rpc/session"
)

// minSuspend is the least change between two clocks that is not taken for noise.
const minSuspend = time.Millisecond

// clock is the monotonic clock plus the time that the machine has spent
// suspended, during which the cluster's leases run on.
//
// Asking the system for that time is too slow for every call. The wall clock
// jumps when the machine wakes, so a jump is the cue to ask. Its size is never used.
type clock struct {
	started time.Time
	poller  *suspendPoller
	before  time.Duration // the time spent suspended before started

	slept atomic.Int64 // and since started
	skew  atomic.Int64 // the wall clock's lead over the monotonic one, when slept was read
}

func (k *clock) start() {
	k.poller = processPoller
	k.before, k.started = k.poller.suspended(), time.Now()
}

func (k *clock) now() session.Instant {
	t := time.Now()
	awake := t.Sub(k.started)
	skew := t.UnixNano() - k.started.UnixNano() - int64(awake)
	if time.Duration(skew-k.skew.Load()).Abs() > minSuspend {
		k.refresh()
		k.skew.Store(skew) // second, so that whoever sees it sees slept too
	}
	return session.Instant(awake) + session.Instant(k.slept.Load())
}

// refresh reads the time spent suspended since the start, and returns it.
func (k *clock) refresh() time.Duration {
	slept := k.poller.suspended() - k.before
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

// time returns the moment of an instant, unless the machine is suspended before it.
func (k *clock) time(at session.Instant) time.Time {
	return k.started.Add(time.Duration(max(at, 0)) - time.Duration(k.slept.Load()))
}

func (c *Client) now() session.Instant { return c.clock.now() }

func (c *Client) since(at session.Instant) time.Duration { return time.Duration(c.now() - at) }
