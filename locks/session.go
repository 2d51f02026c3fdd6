package locks

import (
	"crypto/subtle"
	"fmt"
	"time"
)

// Session is a client's presence in the table. Its claims end with it.
type Session struct {
	dirtyState
	timer
	id       SessionID
	secret   string
	ttl      time.Duration
	identity Identity
	ended    bool
	revokes  string    // why its claims are revoked as it ends; empty if its client closed it
	unloaded *unloaded // nil once all its holds are in the table

	claims    *claim    // highest id first; without those of unloaded
	lastClaim RequestID // no claim has had a higher id
	owners    index[OwnerID, *owner]
	results   resultLog
	uses      index[string, *reference]

	// The rest belongs to the current attachment and is not replicated.
	sink      Sink
	scope     Scope
	resuming  bool
	listed    []listing // its claims in their order, from the first OpKeep until OpResume
	pins      index[string, *word]
	listeners index[RequestID, *listener]
	grace     grace
	allowance allowance
}

// ID returns the session's id.
func (s *Session) ID() SessionID { return s.id }

// Deadline returns the time at which the session ends unless it is renewed.
func (s *Session) Deadline() Time { return s.deadline }

// Idle reports whether the session is known neither to hold nor to wait for anything.
func (s *Session) Idle() bool { return s.claims == nil && s.unloaded == nil }

// Sink returns where the session's results go, or nil if it is not attached.
func (s *Session) Sink() Sink { return s.sink }

// Error is a refusal outside the flow of requests and results.
type Error struct {
	Status Status
	Detail string
}

func (e *Error) Error() string { return e.Detail }

// Open starts a session.
func (t *Table) Open(secret string, ttl time.Duration, who Identity) (*Session, error) {
	switch {
	case ttl < MinSessionTTL || ttl > MaxSessionTTL:
		return nil, &Error{Invalid, fmt.Sprintf("a session's TTL must be between %v and %v", MinSessionTTL, MaxSessionTTL)}
	case max(len(who.Host), len(who.Label)) > MaxName:
		return nil, &Error{Invalid, fmt.Sprintf("a session's host or label is over %d bytes", MaxName)}
	case t.sessions.len() >= t.limits.Sessions:
		return nil, &Error{Full, fmt.Sprintf("the limit of %d sessions is reached", t.limits.Sessions)}
	}
	s := &Session{id: SessionID(t.nextToken()), secret: secret, ttl: ttl, identity: who}
	t.sessions.put(s.id, s)
	t.Renew(s)
	return s, nil
}

// Find returns the live session with this id and secret, or nil.
func (t *Table) Find(id SessionID, secret string) *Session {
	if s := t.sessions.get(id); s != nil && !s.ended && subtle.ConstantTimeCompare([]byte(s.secret), []byte(secret)) == 1 {
		return s
	}
	return nil
}

// Renew gives a session its full TTL again, and reports whether it was alive.
func (t *Table) Renew(s *Session) bool {
	if !s.ended {
		t.timers.set(s, t.now.Add(s.ttl))
		t.journal.touch(s)
	}
	return !s.ended
}

// Attach sends a session's results to sink, in place of any earlier one. The
// client must then list its claims with OpKeep and end the list with OpResume.
func (t *Table) Attach(s *Session, sink Sink, scope Scope) {
	t.hangUp(s)
	t.timers.stop(&s.grace)
	s.sink, s.scope, s.resuming, s.listed = sink, scope, true, nil
}

// Detach notes that the session's connection has gone.
func (t *Table) Detach(s *Session) {
	t.hangUp(s)
	s.sink = nil
	if !s.ended {
		s.grace.session = s
		t.timers.set(&s.grace, t.now.Add(DisconnectGrace))
	}
}

func (t *Table) hangUp(s *Session) {
	t.closeHandles(s)
	t.closeListeners(s)
}

// leave lets a detached hold go on without its session, and reports whether c is one.
func (t *Table) leave(c *claim) bool {
	if c.state != claimHeld || !c.flags.Has(Detached) {
		return false
	}
	c.session.disown(c)
	t.journal.touch(c)
	return true
}

// Close ends a session at its client's wish.
func (t *Table) Close(s *Session) {
	t.end(s, "the session was closed")
	t.grantWaiters()
}

// Evict ends a session for an administrator, and reports whether there was one.
func (t *Table) Evict(id SessionID) bool {
	s := t.sessions.get(id)
	if s != nil {
		t.endByForce(s, "an administrator ended the session")
		t.grantWaiters()
	}
	return s != nil
}

// Ending reports whether a session has ended, and still has claims that no batch has had room to end.
func (t *Table) Ending(id SessionID) bool {
	s := t.sessions.get(id)
	return s != nil && s.ended
}

func (s *Session) expire(t *Table) {
	if s.ended {
		t.endClaims(s)
		return
	}
	t.stats.sessionExpiries++
	t.endByForce(s, "the session was not renewed in time")
}

func (t *Table) endByForce(s *Session, reason string) {
	if !s.ended {
		s.revokes = reason
		t.end(s, reason)
	}
}

func (t *Table) end(s *Session, reason string) {
	if s.ended {
		return
	}
	t.loadAll(s)
	t.notify(s, &Result{Status: SessionExpired, Detail: reason})
	// Its record may outlast this batch, and no later leader must let its client resume it.
	s.ended, s.secret, s.listed = true, s.secret+" ended", nil
	t.timers.stop(&s.grace)
	t.endClaims(s)
	t.hangUp(s)
}

// endClaims ends as many of a session's claims as the open batch has room for,
// and after the last the session. Until then the session is overdue, so that
// this leader or the next goes on with it.
func (t *Table) endClaims(s *Session) {
	sink := s.sink
	s.sink = nil // one notice stands for all its claims
	defer func() { s.sink = sink }()
	for first := true; s.claims != nil; first = false {
		if !first && t.batchFull() {
			t.timers.set(s, t.now)
			t.journal.touch(s)
			return
		}
		switch c := s.claims; {
		case t.leave(c):
		case s.revokes != "":
			t.revoke(c, s.revokes)
		default:
			t.drop(c)
		}
	}
	t.releaseObjects(s)
	t.forgetResults(s, ^RequestID(0))
	t.timers.stop(s)
	t.sessions.delete(s.id)
	t.journal.remove(s, Key{Kind: KindSession, N: uint64(s.id)})
}

// grace runs from the loss of a session's connection.
type grace struct {
	timer
	session *Session
}

func (g *grace) expire(t *Table) {
	t.loadAll(g.session)
	var doomed []Handle
	for c := g.session.claims; c != nil; c = c.next {
		if c.flags.Has(OnDisconnect) {
			doomed = append(doomed, c.handle)
		}
	}
	for _, h := range doomed { // by handle, because ending one claim can end another
		if c := t.claims.get(h); c != nil && c.state != claimRevoked {
			t.revoke(c, "its connection closed")
		}
	}
}

// adopt puts c among the session's claims, which is at the front unless its
// request was overtaken. A nil session adopts nothing.
func (s *Session) adopt(c *claim, id RequestID) {
	c.id = id
	if s == nil {
		return
	}
	s.lastClaim = max(s.lastClaim, id)
	prev, next := (*claim)(nil), s.claims
	for next != nil && next.id > id {
		prev, next = next, next.next
	}
	s.insert(c, prev, next)
}

func (s *Session) insert(c, prev, next *claim) {
	c.session, c.prev, c.next = s, prev, next
	if c.next != nil {
		c.next.prev = c
	}
	if c.prev != nil {
		c.prev.next = c
	} else {
		s.claims = c
	}
}

func (s *Session) disown(c *claim) {
	if s == nil {
		return
	}
	if c.prev != nil {
		c.prev.next = c.next
	} else if s.claims == c { // else it is one of s.unloaded, and not in the list
		s.claims = c.next
	}
	if c.next != nil {
		c.next.prev = c.prev
	}
	c.session, c.prev, c.next = nil, nil, nil
}

func (s *Session) appendRecords(to []Record) []Record {
	return append(to, &SessionRecord{ID: s.id, Secret: s.secret, TTL: s.ttl, Deadline: s.deadline, Identity: s.identity})
}
