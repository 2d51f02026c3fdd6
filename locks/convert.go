package locks

// An upgrade or a downgrade is a second claim that the first does not block.
// The client releases the first when it has the second, so a cancelled
// conversion loses nothing. The second has the first's label and deadline,
// unless it asks for others, and gets the first's secret at that release.

// checkConversion finds the reasons to refuse an upgrade or a downgrade.
func (t *Table) checkConversion(s *Session, req *Request, w *word) (refusal Result, refused bool) {
	from := t.claims.get(req.Claim)
	switch {
	case from == nil || from.session != s || from.state != claimHeld:
		return Result{Status: NotHeld}, true
	case len(from.entries) != 1 || from.entries[0].word != w || from.flags.Has(Detached):
		return Result{Status: Invalid, Detail: "only a plain lock on one name can be upgraded or downgraded"}, true
	case from.flags.Has(Shared) == req.Flags.Has(Shared):
		return Result{Status: Invalid, Detail: "the hold is already in that mode"}, true
	case !req.Flags.Has(Shared) && w.upgrader() != nil:
		return Result{Status: UpgradeConflict}, true
	}
	return Result{}, false
}

// ownPermits returns the permits that do not hold up a claim: an upgrader's read lock.
func (c *claim) ownPermits() uint64 {
	if c.upgrades != 0 {
		return 1
	}
	return 0
}

// counterpart returns the newest hold in the other mode on c's word, or nil.
// Only a conversion lets a reader and a writer hold a word together.
func (c *claim) counterpart() (other *claim) {
	w := c.entries[0].word
	if w.used <= lockCapacity {
		return nil
	}
	for e := w.holders.head; e != nil; e = e.next {
		if d := e.claim; d.state == claimHeld && d.weight != c.weight && (other == nil || d.token > other.token) {
			other = d
		}
	}
	return other
}

// successor returns the hold into which c has been converted, or nil.
func (c *claim) successor() *claim {
	if next := c.counterpart(); next != nil && c.state == claimHeld && next.token > c.token {
		return next
	}
	return nil
}

// passSecret gives the secret of a hold that is being released to its successor.
func (t *Table) passSecret(c *claim) {
	if next := c.successor(); next != nil && next.secret == "" {
		t.describe(next, 0, "", c.secret)
		t.journal.touch(next)
	}
}
