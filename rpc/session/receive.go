package session

import (
	"cmp"
	"time"

	"github.com/quorlock/quorlock/fastpath"
	"github.com/quorlock/quorlock/locks"
)

const (
	notKept = "the new leader does not have it"
	// usualLease is assumed for a leader that does not state its lease.
	usualLease = 300 * time.Millisecond
)

// Receive takes one completion from the current queue pair.
func (s *State) Receive(m *fastpath.Completion, now Instant) {
	s.cache.now = now
	s.advance(m.Committed, now)
	switch m.Status {
	case locks.Committed:
	case locks.SessionExpired:
		s.expired = true
	case locks.Recalled:
		s.recalled(m)
	case locks.Signal, locks.Acquired, locks.Released, locks.Missed:
		if s.OnNotice != nil {
			s.OnNotice(&m.Result)
		}
	default:
		if c := s.calls.get(m.ID); c != nil {
			s.answer(c, m, now)
		} else if h := s.holds.get(m.ID); h != nil {
			s.update(h, m, now)
		} else if m.ID == s.resumeID {
			s.unanswered--
			s.resumed(now)
		}
	}
}

// advance makes durable whatever the watermark has reached.
func (s *State) advance(committed locks.Seq, now Instant) {
	for len(s.uncommitted) > 0 && s.uncommitted[0].batch <= committed {
		p := s.uncommitted[0]
		s.uncommitted[0], s.uncommitted = pendingCommit{}, s.uncommitted[1:]
		h := p.hold.latest()
		h.deadline = max(h.deadline, p.deadline)
		h.changed()
		if h.call != nil && h.ending == Live && s.holds.get(h.id) == h {
			s.deliver(h, now)
		}
	}
}

// applyDeadline takes a deadline from a grant or an extension. Until its batch
// commits, the client trusts it only as far as the leader's lease reaches.
func (s *State) applyDeadline(h *Hold, m *fastpath.Completion) {
	if m.Batch <= m.Committed {
		h.deadline = max(h.deadline, m.Deadline)
		h.changed()
		return
	}
	h.capped = max(h.capped, s.clock.local(min(m.Deadline, m.Cap)))
	h.fastDeadline = max(h.fastDeadline, m.Deadline)
	s.uncommitted = append(s.uncommitted, pendingCommit{h, m.Batch, m.Deadline})
}

func (s *State) markAnswered(c *Call) {
	if c.inFlight {
		c.inFlight = false
		s.unanswered--
	}
}

// answer finishes a call other than an acquire.
func (s *State) answer(c *Call, m *fastpath.Completion, now Instant) {
	s.calls.delete(m.ID)
	s.markAnswered(c)
	c.Result = m.Result
	switch op, h := c.Request.Op, c.On; {
	case c.Releases() && (op == locks.OpRelease || c.Request.Key == "") &&
		(m.Status == locks.OK || m.Status == locks.NotHeld):
		if op == locks.OpRelease && (c.resent || !h.Durable()) {
			// NotHeld is no loss here: the first sending or a failover has ended the
			// hold, and it was valid when its holder released it.
			c.Result.Status = locks.OK
		}
		s.forget(h, Released, "")
	case c.Releases() && op == locks.OpStore:
		// The holder has let go, but the leader may have the claim still: the
		// value was refused, or the answer is an earlier call's with the same key.
		// The call is done when the lock is free.
		release := h.release(0)
		release.OnDone = func() { s.finish(c) }
		s.Submit(release, now)
		return
	case h != nil && m.Status == locks.NotHeld && c.Request.Key != "":
		// A leader of the first release may be repeating a refusal, and have the claim.
		s.end(h, Lost, "the leader no longer has it")
		s.discard(h, now)
	case h != nil && m.Status == locks.NotHeld:
		s.forget(h, Lost, "the leader no longer has it")
	case h != nil && op == locks.OpExtend && m.Status == locks.OK:
		s.applyDeadline(h, m)
	case op == locks.OpOpen && m.Status == locks.OK:
		s.opened[c.Request.Names[0]] = m.Lock
	case op == locks.OpClose:
		delete(s.opened, c.Request.Names[0])
	}
	s.finish(c)
}

// update takes a completion that concerns a claim.
func (s *State) update(h *Hold, m *fastpath.Completion, now Instant) {
	c := h.call
	if c != nil {
		s.markAnswered(c)
		s.learnHandle(&c.Request, m.Lock)
	}
	switch {
	case m.Status == locks.Queued:
		if h.token != 0 && h.claim != 0 {
			break // a grant on this attachment has overtaken it
		}
		h.claim = m.Claim
		if c == nil {
			if h.token != 0 { // else it is being released already
				s.rolledBack(h, now)
			}
			break
		}
		h.token, h.fastDeadline, h.capped = 0, 0, 0
		s.queued(c, m, now)
	case m.Status == locks.Granted:
		s.granted(h, m, now)
	case c == nil:
		detail := m.Detail
		if m.Status == locks.NotHeld {
			detail = notKept
		}
		s.forget(h, Lost, detail)
	case m.Status == locks.NotHeld && s.phase == resuming && c.hadSavedPlace():
		// To ask again could take the lock from whoever has the secret now.
		c.Result = locks.Result{Status: locks.Lost, Detail: "its place in the queue is gone"}
		if c.waitUntil <= now {
			c.Result = locks.Result{Status: locks.Busy}
		}
		s.forget(h, Lost, notKept)
		s.finish(c)
	case !c.abandoned && (m.Status == locks.StaleHandle || (m.Status == locks.NotHeld && s.phase == resuming)):
		s.holds.delete(h.id)
		delete(s.handles, c.Request.Names[0])
		if s.phase == up {
			s.send(c, now)
		} else {
			s.unsent = append(s.unsent, c)
		}
	default:
		c.Result = m.Result
		s.forget(h, Lost, m.Detail)
		s.finish(c)
	}
}

func (s *State) queued(c *Call, m *fastpath.Completion, now Instant) {
	h := c.Makes
	c.Result = m.Result
	switch {
	case c.abandoned:
	case c.Request.Wait == 0: // a leader of the first release has let a TryLock take over a place
		c.Result.Status = locks.Busy
	default:
		if c.OnQueued != nil {
			c.OnQueued()
		}
		return
	}
	s.cancel(h, now)
	s.finish(c)
}

// hadSavedPlace reports whether an acquire with a secret has had a committed
// place in a queue. If the leader lacks that, it has ended: no failover loses it.
func (c *Call) hadSavedPlace() bool {
	r := &c.Request
	return c.Result.Status == locks.Queued && r.Secret != "" &&
		r.Flags&(locks.Detached|locks.Provisional) == locks.Detached
}

func (s *State) learnHandle(r *locks.Request, lock locks.Handle) {
	if lock != 0 && lock != r.Lock {
		if len(s.handles) >= maxHandles {
			clear(s.handles)
		}
		s.handles[r.Names[0]] = lock
	}
}

func (s *State) granted(h *Hold, m *fastpath.Completion, now Instant) {
	h.claim = m.Claim
	if token := locks.Token(m.Number); h.token != token {
		if h.token != 0 && h.call == nil {
			s.rolledBack(h, now)
			return
		}
		h.token, h.deadline, h.fastDeadline, h.capped = token, 0, 0, 0
	}
	s.applyDeadline(h, m)
	if h.kept() {
		s.grantedEntry(h.entry, m)
	}
	if h.call != nil {
		h.call.Result = m.Result
		if h.call.abandoned || !capIsNear(h, m, now) {
			s.deliver(h, now)
		}
	} else if s.phase == resuming && h.ending == Live && h.fastDeadline > max(h.deadline, s.renewedAt) {
		// A fast extension went down with its leader. Ask for it again.
		extend := locks.Request{Op: locks.OpExtend, TTL: h.fastDeadline.Sub(s.renewedAt)}
		s.Submit(&Call{Request: extend, On: h}, now)
	}
}

// capIsNear reports whether a fast grant might well meet its cap before its
// commit, and so had better wait for that. The leader leaves half of its lease,
// but a slow reply or an early reading of cluster time can take most of that.
func capIsNear(h *Hold, m *fastpath.Completion, now Instant) bool {
	return m.Batch > m.Committed && m.Cap < m.Deadline && h.capped < now+capMargin(m)
}

func capMargin(m *fastpath.Completion) Instant { return Instant(cmp.Or(m.Lease, usualLease) / 3) }

// rolledBack ends a fast hold that never committed, although the wait before it
// did. The new leader has it in the queue still, or has granted it another token.
// Others may have held the lock in between, so calls made under the old grant
// must not reach that claim: a stand-in takes it over and releases it.
func (s *State) rolledBack(h *Hold, now Instant) {
	standIn := &Hold{Name: h.Name, id: h.id, claim: h.claim, flags: h.flags}
	s.forget(h, Lost, notKept)
	s.holds.put(h.id, standIn)
	s.discard(standIn, now)
}

// deliver finishes an acquire that has been granted, unless the grant's cap
// has already passed: then the commit will.
func (s *State) deliver(h *Hold, now Instant) {
	c := h.call
	switch {
	case c.abandoned:
		s.cancel(h, now)
	case now < s.Expiry(h):
	case !h.Durable():
		return
	default:
		s.cancel(h, now)
		c.Failure = Lost
	}
	s.finish(c)
}
