package locks

import (
	"cmp"
	"maps"
	"slices"
)

// The ways to end a claim:
//
//	           its session is told   its permits are free
//	discard    no                    it never had any
//	drop       no                    at once
//	withdraw   yes                   when the batch has committed
//	revoke     as withdraw, and it counts as lost in the statistics
//
// Each calls retire, which takes the claim out of everything but its words.
// unhold is the step that frees the permits.

// revoked is a hold that was ended against its holder's will.
type revoked struct {
	claim *claim
	batch Seq
}

// find returns the claim that a request names, if the request may act on it.
func (t *Table) find(s *Session, req *Request) *claim {
	if req.Secret != "" {
		if c := t.secrets.get(req.Secret); c != nil && c.on(req.Names[0]) {
			return c
		}
	} else if c := t.claims.get(req.Claim); c != nil && c.session == s {
		return c
	}
	return nil
}

func (t *Table) release(s *Session, req *Request) Result {
	c := t.find(s, req)
	switch {
	case c == nil:
		return Result{Status: NotHeld, Timing: timing(req.Flags)}
	case req.Secret != "":
		// The session that took the hold may not be the one that ends it.
		const reason = "released with its secret"
		if c.state == claimWaiting {
			t.noteDisplaced(c)
		}
		if next := c.successor(); next != nil {
			t.withdraw(next, reason)
		}
		t.withdraw(c, reason)
		return Result{}
	case req.Op == OpRelease && req.Flags.Has(Cancel) && c.flags.Has(takenOver):
		t.leave(c)
		return Result{}
	default:
		when := timing(req.Flags | c.flags&Detached)
		t.drop(c)
		return Result{Timing: when}
	}
}

func (t *Table) extend(s *Session, req *Request) Result {
	c := t.find(s, req)
	if c == nil || c.state != claimHeld {
		return Result{Status: NotHeld, Timing: timing(req.Flags)}
	}
	t.moveDeadline(c, t.now.Add(req.TTL))
	r := Result{Timing: timing(req.Flags | c.flags&Detached), Number: uint64(c.token), Deadline: c.goodUntil()}
	if req.Secret != "" {
		t.tellDeadline(c)
	}
	if req.Secret != "" || c.token > t.ceiling {
		r.Timing = AfterCommit
	}
	return r
}

// moveDeadline extends a hold's deadline, and so that of the holds under it. It never
// shortens a hold: its holder may be counting on the old deadline.
func (t *Table) moveDeadline(c *claim, deadline Time) {
	old := c.deadline
	if deadline <= old {
		return
	}
	t.timers.set(c, deadline)
	t.journal.touch(c)
	if len(c.children) == 0 {
		return
	}
	for _, child := range slices.SortedFunc(maps.Keys(c.children), byToken) {
		if child.state == claimHeld && child.deadline > old {
			t.tellDeadline(child)
		}
	}
}

// tellDeadline repeats a grant to a holder who did not ask for its extension.
func (t *Table) tellDeadline(c *claim) {
	news := t.status(c, AfterCommit)
	if c.session != nil && !c.session.resuming { // the grant itself is ahead of this, with the value
		news.Data, news.Tag, news.Version = "", 0, 0
	}
	t.notify(c.session, &news)
}

// drop ends a claim that nobody believes in any more. Its permits are free at once.
func (t *Table) drop(c *claim) {
	t.retire(c)
	if c.secret != "" {
		t.passSecret(c)
	}
	if c.state == claimWaiting {
		t.dequeue(c)
	} else {
		t.unhold(c)
	}
	t.claims.release(c.handle)
}

// discard ends a claim that never got on a word.
func (t *Table) discard(c *claim) {
	t.retire(c)
	t.claims.release(c.handle)
}

// revoke ends a claim against its holder's will.
func (t *Table) revoke(c *claim, reason string) {
	t.stats.count(OpAcquire, Lost)
	t.withdraw(c, reason)
}

// withdraw ends a claim that its session may still believe in. A hold keeps its
// permits until that has committed: were they granted from memory, a new leader
// could still have the old holder, who would never know.
func (t *Table) withdraw(c *claim, reason string) {
	t.awaited = t.awaited || c.state != claimWaiting
	t.withdrawOnRequest(c, reason)
}

// withdrawOnRequest is withdraw for a request whose reply asks for the commit. The
// batch need not be urgent, and so can wait for the requests of other clients.
func (t *Table) withdrawOnRequest(c *claim, reason string) {
	t.notify(c.session, &Result{ID: c.id, Status: Lost, Detail: reason})
	if c.state == claimWaiting {
		t.drop(c)
		return
	}
	t.retire(c)
	c.state = claimRevoked
	for i := range c.entries {
		c.entries[i].word.revoked++
	}
	t.revoked = append(t.revoked, revoked{c, t.open})
}

func (t *Table) freeRevoked() {
	for len(t.revoked) > 0 && t.revoked[0].batch <= t.committed {
		c := t.revoked[0].claim
		t.revoked = t.revoked[1:]
		if len(t.revoked) == 0 {
			t.revoked = nil
		}
		for i := range c.entries {
			c.entries[i].word.revoked--
		}
		t.unhold(c)
		t.claims.release(c.handle)
	}
}

func (t *Table) unhold(c *claim) {
	t.stats.holdTimes.Add(t.now.Sub(c.since))
	for i := range c.entries {
		e := &c.entries[i]
		e.word.used -= c.weight
		e.word.holders.remove(e)
		t.stats.holds--
		t.markRunnable(e.word)
		t.holdersChanged(e.word)
	}
}

// retire takes a claim out of everything but its words, and ends the claims
// that depend on it.
func (t *Table) retire(c *claim) {
	t.unrecord(c)
	t.timers.stop(c)
	c.session.disown(c)
	if c.cached() {
		t.uncache(c)
	}
	if u := c.entries[0].word.upgrader(); u != nil && u.upgrades == c.token {
		t.revoke(u, "the hold to be upgraded has ended")
	}
	if c.claimExtra == noExtra {
		return
	}
	if c.owner != nil {
		c.owner.remove(c)
		c.owner = nil
	}
	if c.secret != "" {
		t.secrets.delete(c.secret)
	}
	if c.parent != nil {
		delete(c.parent.children, c)
	}
	for _, child := range slices.SortedFunc(maps.Keys(c.children), byToken) {
		t.revoke(child, "the saved hold that it depended on has ended")
	}
}

func byToken(a, b *claim) int { return cmp.Compare(a.token, b.token) }

func (c *claim) expire(t *Table) {
	if c.state == claimHeld {
		t.stats.expiries++
		t.revoke(c, "its TTL ran out")
		return
	}
	if t.prolongWait(c) {
		return
	}
	t.stats.count(OpAcquire, Busy)
	t.notify(c.session, &Result{ID: c.id, Status: Busy, Timing: timing(c.flags), Names: c.busyNames()})
	t.drop(c)
}

// Break revokes the holds on a name, or only the one with the given token if
// that is not zero, and returns their tokens in order.
func (t *Table) Break(name string, only Token) []Token {
	w := t.lookup(name)
	if w == nil {
		return nil
	}
	var broken []Token
	for e := w.holders.head; e != nil; e = e.next { // a revoked hold stays in this list
		if c := e.claim; c.state == claimHeld && (only == 0 || c.token == only) {
			broken = append(broken, c.token)
			t.revoke(c, "broken by an administrator")
		}
	}
	t.grantWaiters()
	slices.Sort(broken)
	return broken
}
