package locks

import (
	"cmp"
	"slices"
)

// listing is a claim that a session had when its client began to list them.
type listing struct {
	id    RequestID
	claim Handle
	kept  bool
}

// list returns all the session's claims, loaded or not, with the highest id first.
func (t *Table) list(s *Session) []listing {
	if s.listed != nil {
		return s.listed
	}
	var left []uint32
	if s.unloaded != nil {
		left = s.unloaded.slots
	}
	n := len(left)
	for c := s.claims; c != nil; c = c.next {
		n++
	}
	s.listed = make([]listing, 0, n)
	for c := s.claims; c != nil; c = c.next {
		s.listed = append(s.listed, listing{id: c.id, claim: c.handle})
	}
	for _, slot := range slices.Backward(left) {
		s.listed = append(s.listed, listing{id: t.source.holds[slot].id, claim: reservedHandle(slot)})
	}
	slices.SortFunc(s.listed, func(a, b listing) int { return cmp.Compare(b.id, a.id) })
	return s.listed
}

// claimOf returns a claim, loading it if need be, unless it has ended or left the session.
func (t *Table) claimOf(s *Session, h Handle) *claim {
	t.loadHandle(h)
	if c := t.claims.get(h); c != nil && c.session == s {
		return c
	}
	return nil
}

func (t *Table) keep(s *Session, id RequestID) Result {
	i, found := slices.BinarySearchFunc(t.list(s), id, func(l listing, id RequestID) int { return cmp.Compare(id, l.id) })
	if !found {
		return t.missing(s, id)
	}
	l := &s.listed[i]
	// Whatever changes a hold loads it first, so one that is not loaded is as it was committed.
	if h := t.source.left(l.claim); h != nil && !h.flags.Has(WithValue) {
		l.kept = true
		return Result{
			Status: Granted, Timing: AfterCommit, Number: uint64(h.token), Deadline: h.deadline,
			Claim: l.claim, Lock: reservedHandle(h.word), Cached: h.flags.Has(Cached),
		}
	}
	c := t.claimOf(s, l.claim)
	if c == nil {
		return t.missing(s, id)
	}
	l.kept = true
	return t.status(c, AfterCommit)
}

// resume drops the claims that the client did not list. That repeats any fast
// release that an earlier leader answered and never committed.
func (t *Table) resume(s *Session) Result {
	if !s.resuming {
		return Result{}
	}
	listed := t.list(s)
	s.resuming, s.listed = false, nil
	for _, l := range listed {
		if l.kept {
			continue
		}
		if c := t.claimOf(s, l.claim); c != nil && !t.leave(c) {
			t.drop(c)
		}
	}
	t.repeatRecalls(s, listed)
	return Result{}
}
