package session

import (
	"cmp"
	"slices"

	"github.com/quorlock/quorlock/locks"
)

// The callers of one client wait for a cached exclusive lock here. At the leader
// they would be a queue, which recalls the very hold that they could pass along.

func (s *State) startWaiting(n *cachedName, c *Call) {
	c.waitsFor, n.waiters = n, append(n.waiters, c)
	if c.waitUntil != never {
		if s.cache.timed == nil {
			s.cache.timed = make(map[*Call]struct{})
		}
		s.cache.timed[c] = struct{}{}
		s.tendBy(c.waitUntil)
	}
	if c.OnQueued != nil {
		c.OnQueued()
	}
}

func (k *cache) stopWaiting(c *Call) {
	c.waitsFor.waiters = without(c.waitsFor.waiters, c)
	c.waitsFor = nil
	delete(k.timed, c)
}

// waiters returns those of all names, in order of arrival.
func (k *cache) waiters() (all []*Call) {
	for _, n := range k.names {
		all = append(all, n.waiters...)
	}
	slices.SortFunc(all, byOrder)
	return all
}

func byOrder(a, b *Call) int { return cmp.Compare(a.order, b.order) }

// endLateWaits ends the waits whose time is up, and returns the end of the next.
func (s *State) endLateWaits(now Instant) Instant {
	var late []*Call
	next := never
	for c := range s.cache.timed {
		if c.waitUntil <= now {
			late = append(late, c)
		} else {
			next = min(next, c.waitUntil)
		}
	}
	slices.SortFunc(late, byOrder)
	for _, c := range late {
		s.endWait(c)
	}
	return next
}

// endWait refuses a waiter if the client knows that the lock is busy, and else leaves that to the leader.
func (s *State) endWait(c *Call) {
	switch n := c.waitsFor; {
	case n == nil: // it has been sent with an earlier one
	case s.knownBusy(n, c):
		s.cache.stopWaiting(c)
		c.Result = locks.Result{Status: locks.Busy}
		s.finish(c)
	case !n.closed:
		s.giveBack(n)
	}
}
