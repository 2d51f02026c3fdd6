package term

import (
	"time"

	"github.com/quorlock/quorlock/locks"
)

// fence keeps a new leader from granting or expiring anything while clients
// may still trust what an earlier one answered from memory.
type fence struct {
	up    bool
	lease time.Duration // the earlier leader's, as logged
	end   locks.Time
}

// newFence counts from the arrival of the last earlier entry, which cannot
// have come before the proposal from which its leader counted.
func newFence(lease time.Duration, arrived locks.Time) fence {
	f := fence{up: true, lease: lease}
	if lease > 0 {
		f.end = arrived.Add(lease + locks.Drift(lease))
	}
	return f
}

// inherited returns the lease that a successor must still allow for.
func (f *fence) inherited() time.Duration {
	if f.up {
		return f.lease
	}
	return 0
}

// Fenced reports whether the term has yet to start granting.
func (t *Term) Fenced() bool { return t.fence.up }

// FenceEnd returns the time before which the term grants nothing. It never changes.
func (t *Term) FenceEnd() Instant {
	if t.fence.lease <= 0 {
		return 0
	}
	return Instant(t.fence.end - t.offset)
}
