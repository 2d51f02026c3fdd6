package locks

import "time"

type claimState uint8

const (
	claimNew claimState = iota
	claimWaiting
	claimHeld
	claimRevoked // gone from the records, but its permits are not free yet
)

// claim is a request for permits on one or more words. Locks, read locks,
// semaphores and several-key holds are all claims.
type claim struct {
	dirtyState
	timer   // the end of the hold, or of the wait
	handle  Handle
	id      RequestID
	token   Token // while it waits, its place in the order of arrival
	since   Time
	ttl     time.Duration
	weight  uint64
	flags   Flags
	state   claimState
	entries []entry
	one     [1]entry // backs entries in the usual case

	session     *Session // nil once a detached hold has left it
	prev, next  *claim   // in the session, newest first
	*claimExtra          // never nil; noExtra, which must not change, for most claims
}

// claimExtra has the fields that few claims have.
type claimExtra struct {
	owner    *owner
	place    int   // in owner.claims
	upgrades Token // the shared hold that this waiter replaces
	label    string
	secret   string
	parent   *claim
	children map[*claim]struct{}
}

var noExtra = new(claimExtra)

// extra returns the claim's extra fields for writing, and allocates them if need be.
func (c *claim) extra() *claimExtra {
	if c.claimExtra == noExtra {
		c.claimExtra = new(claimExtra)
	}
	return c.claimExtra
}

func weightOf(flags Flags, limit, weight uint32) uint64 {
	if limit == 0 && !flags.Has(Shared) {
		return lockCapacity
	}
	return uint64(max(weight, 1))
}

// newClaim makes a claim with room for n entries, on no word yet.
func (t *Table) newClaim(s *Session, id RequestID, n int) *claim {
	c, h := t.claims.alloc()
	c.init(h, n)
	s.adopt(c, id)
	return c
}

func (c *claim) init(h Handle, entries int) {
	c.handle, c.claimExtra, c.deadline = h, noExtra, Forever
	c.entries = c.one[:0]
	if entries > 1 {
		c.entries = make([]entry, 0, entries)
	}
}

// describe files the claim under its owner and secret.
func (t *Table) describe(c *claim, owner OwnerID, label, secret string) {
	if owner != 0 && c.session != nil {
		c.extra().owner = c.session.owner(owner)
		c.place, c.owner.claims = len(c.owner.claims), append(c.owner.claims, c)
	}
	if label != "" {
		c.extra().label = label
	}
	if secret != "" {
		c.extra().secret = secret
		t.secrets.put(secret, c)
	}
}

func (c *claim) placeUnder(parent *claim) {
	c.extra().parent = parent
	if parent.children == nil {
		parent.extra().children = make(map[*claim]struct{})
	}
	parent.children[c] = struct{}{}
}

// unrecord deletes the claim's records, if a cut has had them.
func (t *Table) unrecord(c *claim) {
	if t.journal.untouch(c) {
		for i := range c.entries {
			t.journal.delete(claimKey(c.entries[i].word.name, c.token, c.state == claimWaiting))
		}
	}
}

func (c *claim) appendRecords(to []Record) []Record {
	r := ClaimRecord{
		Token: c.token, Waiting: c.state == claimWaiting, Request: c.id, Flags: c.flags,
		Since: c.since, Deadline: c.deadline, TTL: c.ttl, Keys: uint32(len(c.entries)),
		Limit: c.entries[0].word.limit, Upgrades: c.upgrades, Label: c.label, Secret: c.secret,
	}
	if r.Limit != 0 {
		r.Weight = uint32(c.weight)
	}
	if c.session != nil {
		r.Session = c.session.id
	}
	if c.owner != nil {
		r.Owner = c.owner.id
	}
	if c.parent != nil {
		r.Under = c.parent.secret
	}
	for i := range c.entries {
		each := r
		each.Name = c.entries[i].word.name
		to = append(to, &each)
	}
	return to
}

// status describes the claim to its holder, to leave when the timing allows.
func (t *Table) status(c *claim, when Timing) Result {
	r := Result{ID: c.id, Status: Queued, Timing: when, Claim: c.handle}
	if len(c.entries) == 1 {
		r.Lock = c.entries[0].word.handle
	}
	if c.state == claimWaiting {
		r.Names = c.busyNames()
		return r
	}
	r.Status, r.Number, r.Deadline = Granted, uint64(c.token), c.goodUntil()
	r.Cached = c.flags.Has(Cached)
	if c.token > t.ceiling {
		r.Timing = AfterCommit
	}
	if c.flags.Has(WithValue) {
		if v := t.values.get(c.entries[0].word.name); v != nil {
			r.Data, r.Tag, r.Version = v.data, v.tag, v.version
		}
	}
	return r
}

func (c *claim) goodUntil() Time {
	if c.parent != nil {
		return min(c.deadline, c.parent.deadline)
	}
	return c.deadline
}

func (c *claim) on(name string) bool {
	for i := range c.entries {
		if c.entries[i].word.name == name {
			return true
		}
	}
	return false
}
