package locks

import (
	"fmt"
	"slices"
	"time"
)

// An unowned hold is an exclusive hold on one name that has no session and no
// secret. Only transactions make and change such holds, and they can change no
// other. Its label is fixed, so its token and deadline say all there is to compare.

// unowned are the flags of an unowned hold. No acquire may have Pass without
// Shared, and Pass means nothing outside a queue. So a leader of any version
// loads such a hold as a detached one, and keeps its flags.
const unowned = Detached | Pass

// Unowned reports whether a transaction made the hold.
func (r *ClaimRecord) Unowned() bool { return r.Flags == unowned }

// transact makes all the changes of a transaction if every name is as expected, and otherwise none.
func (t *Table) transact(req *Request) Result {
	steps, _ := parseSteps(req.Data, len(req.Names)) // Problem has checked them
	status := OK
	for i, name := range req.Names {
		if !t.occupancy(name).same(steps[i].Expect) {
			status = Mismatch
		}
	}
	if status == OK {
		if refusal, refused := t.checkRoom(req.Names, steps); refused {
			return refusal
		}
		for i, name := range req.Names {
			t.change(name, steps[i])
		}
	}
	found := Observation{Time: t.now, Names: make([]Occupancy, len(steps))}
	for i, name := range req.Names {
		found.Names[i] = t.occupancy(name)
		if status == OK || found.Names[i].Token == steps[i].Expect.Token {
			found.Names[i].Label = "" // the caller has it
		}
	}
	return Result{Status: status, Data: found.encode()}
}

// occupancy counts a revoked hold as gone, as the records will when the reply leaves.
func (t *Table) occupancy(name string) Occupancy {
	w := t.lookup(name)
	if w == nil {
		return Occupancy{}
	}
	for e := w.holders.head; e != nil; e = e.next {
		if c := e.claim; c.state == claimHeld && c.flags == unowned {
			return Occupancy{Use: HeldUnowned, Token: c.token, Deadline: c.deadline, Label: c.label}
		} else if c.state == claimHeld {
			return Occupancy{Use: Claimed}
		}
	}
	if w.queue != nil {
		return Occupancy{Use: Claimed}
	}
	return Occupancy{}
}

// parkTransaction parks a transaction on a name that only a revoked hold still
// occupies, and reports whether it had to.
func (t *Table) parkTransaction(s *Session, req *Request) bool {
	revoking := slices.ContainsFunc(req.Names, func(name string) bool {
		w := t.lookup(name)
		return w != nil && w.revoked > 0 && t.occupancy(name).Use == Free
	})
	if revoking {
		t.park(s, req)
	}
	return revoking
}

// checkRoom refuses steps that would add to a state that is at a limit.
func (t *Table) checkRoom(names []string, steps []Step) (refusal Result, refused bool) {
	added, grows := 0, false
	for i, step := range steps {
		if step.Change != Grant && step.Change != GrantKeepingDeadline {
			continue
		}
		if step.Expect.Use == Free {
			added++
		}
		grows = grows || len(step.Label) > len(t.occupancy(names[i]).Label)
	}
	switch {
	case added > 0 && t.stats.holds+t.stats.waiters+added > t.limits.Claims:
		return t.claimsRefusal(), true
	case t.overQuota && (added > 0 || grows):
		return t.quotaRefusal(), true
	}
	return Result{}, false
}

func (t *Table) claimsRefusal() Result {
	return Result{Status: Full, Detail: fmt.Sprintf("the limit of %d holds and waiters is reached", t.limits.Claims)}
}

// change takes a step on a name that is as the step expects.
func (t *Table) change(name string, step Step) {
	if step.Change == Unchanged {
		return
	}
	w := t.named(name)
	var old *claim
	if step.Expect.Use == HeldUnowned {
		old = w.holders.head.claim
	}
	switch step.Change {
	case Remove: // the caller need not be the holder
		t.withdrawOnRequest(old, "removed by a transaction")
	case SetTTL:
		t.setTTL(old, step.TTL)
	case Grant:
		t.grantUnowned(w, old, step.Label, step.TTL)
	default:
		deadline := old.deadline
		t.timers.set(t.grantUnowned(w, old, step.Label, old.ttl), deadline)
	}
}

// setTTL may shorten a hold, unlike an extension.
func (t *Table) setTTL(c *claim, ttl time.Duration) {
	c.ttl = ttl
	if ttl == 0 {
		t.timers.set(c, Forever)
	} else {
		t.timers.set(c, t.now.Add(ttl))
	}
	t.journal.touch(c)
}

// grantUnowned makes a hold, in place of old if there is one. The word is not
// free in between, so nobody can be granted it before the change has committed.
func (t *Table) grantUnowned(w *word, old *claim, label string, ttl time.Duration) *claim {
	if old != nil {
		t.drop(old)
	}
	c := t.newClaim(nil, 0, 1)
	c.flags, c.ttl, c.weight, w.limit = unowned, ttl, lockCapacity, 0
	c.entries = append(c.entries, entry{claim: c, word: w})
	t.describe(c, 0, label, "")
	t.grant(c)
	return c
}
