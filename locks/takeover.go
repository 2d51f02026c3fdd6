package locks

import (
	"fmt"
	"slices"
)

// takeOver answers an acquire whose secret belongs to claim c. The same secret
// is the same holder, come back through another session, so c moves there and
// takes the new request's terms.
func (t *Table) takeOver(s *Session, req *Request, c *claim, words []*word) Result {
	switch {
	case !c.fulfils(req, words):
		return Result{Status: Exists, Detail: "another hold has that secret"}
	case req.Flags.Has(IfExists) && t.values.get(words[0].name) == nil:
		return Result{Status: NotFound}
	case c.state == claimWaiting && req.Wait == 0:
		return Result{Status: Busy, Names: c.busyNames()}
	case c.session != nil && t.receipts.len() >= t.limits.Receipts:
		return Result{Status: Full, Detail: tooManyResults}
	}
	neverHad := req.Flags.Has(Again) && c.session == s
	t.noteDisplaced(c)
	t.notify(c.session, &Result{ID: c.id, Status: Lost, Detail: "taken over with its secret"})
	c.session.disown(c)
	s.adopt(c, req.ID)
	c.handle = t.claims.renew(c.handle) // or the first caller's cancel could end it
	t.journal.touch(c)

	const terms = WithValue | IfExists
	c.flags, c.ttl = c.flags&^terms|req.Flags&terms, req.TTL
	if req.Label != "" {
		t.setLabel(c, req.Label)
	}
	switch {
	case c.state == claimHeld:
		if !neverHad {
			c.flags |= takenOver
		}
		t.moveDeadline(c, t.deadlineOf(req))
	case req.Wait == WaitForever:
		t.timers.set(c, Forever)
	default:
		t.timers.set(c, t.now.Add(req.Wait))
	}
	return t.status(c, AfterCommit)
}

// fulfils reports whether c is the claim that req asks for on these words.
func (c *claim) fulfils(req *Request, words []*word) bool {
	switch {
	case !c.flags.Has(Detached) || !req.Flags.Has(Detached):
		return false
	case c.entries[0].word.limit != req.Limit || c.weight != weightOf(req.Flags, req.Limit, req.Weight):
		return false
	case req.Under != "" && (c.parent == nil || c.parent.secret != req.Under):
		return false
	case c.state == claimWaiting && (c.flags ^ req.Flags).Has(Pass):
		return false
	}
	return len(words) == len(c.entries) && !slices.ContainsFunc(words, func(w *word) bool { return !c.on(w.name) })
}

// noteDisplaced records that c is leaving its session at the request of another
// caller. A client that misses the notice would otherwise find no claim when
// it resumes, send its acquire again, and undo what that caller did.
func (t *Table) noteDisplaced(c *claim) {
	if c.session != nil && t.receipts.len() < t.limits.Receipts {
		life := max(receiptLife, c.session.ttl)
		t.keepReceipt(ResultRecord{Receipt: displacedKey(c.session.id, c.id), Status: Lost, Deadline: t.now.Add(life)})
	}
}

// displacedKey is stored, so its form must not change.
func displacedKey(s SessionID, id RequestID) string {
	return fmt.Sprintf("%d session %d %d", OpAcquire, s, id)
}

// missing says why a session has no claim with this id.
func (t *Table) missing(s *Session, id RequestID) Result {
	if t.receipts.len() > 0 && t.receipts.get(displacedKey(s.id, id)) != nil {
		return Result{Status: Lost, Detail: "taken over or given up with its secret"}
	}
	return Result{Status: NotHeld}
}
