package session

import (
	"maps"
	"slices"

	"github.com/quorlock/quorlock/fastpath"
	"github.com/quorlock/quorlock/locks"
)

// The cache keeps claims between their uses. A claim has one user at a time, and
// moves from each user's Hold to the next, by way of a Hold of the cache's own while
// it is idle. So every use is checked, lost, resumed and released as any hold is.
// Readers that overlap each have a claim.

// cache is the names whose claims are kept, or will be once they are granted.
type cache struct {
	names map[string]*cachedName
	idle  idleList
	timed map[*Call]struct{} // the waiters whose wait has an end
	moves map[string]moves
	now   Instant // the latest that the state has been told
	due   Instant // as last given to OnDue
}

// cachedName is a name's entries, which all have the same terms. An exclusive lock has one.
type cachedName struct {
	name    string
	terms   terms
	entries int
	newest  *entry
	idle    []*entry // the one that was last used is last
	waiters []*Call  // for an exclusive lock, in order of arrival; the leader does not know of them
	reused  bool     // the cache has answered an acquire
	closed  bool     // it has left the cache, and its entries are ordinary holds
}

// terms are what an acquire must have in common with an entry to use it.
type terms struct {
	flags         locks.Flags
	limit, weight uint32
	label         string
}

func termsOf(r *locks.Request) terms {
	return terms{r.Flags &^ (locks.Fast | locks.Provisional), r.Limit, max(r.Weight, 1), r.Label}
}

func (t terms) exclusive() bool { return t.limit == 0 && !t.flags.Has(locks.Shared) }

// entry is one claim, from its acquire on.
type entry struct {
	name    *cachedName
	hold    *Hold // the one that has the claim now
	resting Hold  // has it while it is idle
	dropped bool
	calls   int     // unfinished ones under hold, which must not reach a later user's
	margin  Instant // see capMargin

	// What the grant brought for WithValue. Only this client can change it meanwhile.
	data    string
	tag     uint32
	version locks.Token

	idleSince    Instant
	older, newer *entry
}

// kept reports whether h has a claim that the cache keeps.
func (h *Hold) kept() bool {
	e := h.entry
	return e != nil && e.hold == h && !e.dropped && !e.name.closed
}

// idle reports whether h is the cache's own, and no caller's.
func (h *Hold) idle() bool { return h.entry != nil && h == &h.entry.resting }

// latest returns the hold that h's claim has moved to, or h.
func (h *Hold) latest() *Hold {
	if h.entry != nil {
		return h.entry.hold
	}
	return h
}

// Caching reports whether a recall may come, for which the client must be reading.
func (s *State) Caching() bool { return len(s.cache.names) > 0 }

// enter answers an acquire from the cache, and reports whether it could.
func (s *State) enter(c *Call) bool {
	n := s.cache.names[c.Request.Names[0]]
	if n == nil || n.terms != termsOf(&c.Request) {
		return false
	}
	if len(n.idle) > 0 {
		e := n.idle[len(n.idle)-1]
		if !s.Check(e.hold, s.cache.now) || !s.suits(e, c) {
			return false
		}
		s.cache.wake(e)
		s.handOver(e, c)
		return true
	}
	if c.Request.Wait == 0 && n.terms.exclusive() && s.knownBusy(n, c) {
		c.Result = locks.Result{Status: locks.Busy}
		s.finish(c)
		return true
	}
	return false
}

// knownBusy reports whether a caller of this client has the exclusive lock, with the guarantee that c asks for.
func (s *State) knownBusy(n *cachedName, c *Call) bool {
	h := n.newest.hold
	return h.call == nil && s.Check(h, s.cache.now) && s.suits(n.newest, c)
}

// suits reports whether a live entry is as good as a fresh grant would be.
func (s *State) suits(e *entry, c *Call) bool {
	return e.hold.Durable() || (c.Request.Flags.Has(locks.Fast) && e.hold.capped >= s.cache.now+e.margin)
}

// handOver grants an acquire the entry's claim.
func (s *State) handOver(e *entry, c *Call) {
	h := c.Makes
	s.move(e, h)
	h.flags, e.name.reused = c.Request.Flags, true
	c.Result = locks.Result{Status: locks.Granted, Number: uint64(h.token), Data: e.data, Tag: e.tag, Version: e.version}
	s.finish(c)
}

// move gives an entry's claim to another hold, and ends the one that had it.
func (s *State) move(e *entry, to *Hold) {
	from := e.hold
	onChange := to.OnChange
	*to = *from
	to.OnChange, e.hold = onChange, to
	s.holds.put(to.id, to)
	from.claim, from.releasing = 0, true
	s.end(from, Released, "")
}

// useEntry takes a call on a kept hold, and reports whether it has answered it.
func (s *State) useEntry(c *Call) bool {
	e, r := c.On.entry, &c.Request
	switch {
	case r.Op == locks.OpRelease:
		return !r.Flags.Has(locks.Cancel) && e.calls == 0 && s.leave(e, c)
	case r.Op == locks.OpRelabel, r.Op == locks.OpStore && e.name.terms.flags.Has(locks.WithValue|locks.IfExists):
		s.dropEntry(c.On) // it is no longer what the next acquire asks for
	default:
		e.calls++
		c.underEntry = true
	}
	return false
}

// leave passes a claim on to the first waiter or to the cache, and reports whether it could.
func (s *State) leave(e *entry, release *Call) bool {
	n := e.name
	if e.hold.call != nil || s.cache.now >= s.Expiry(e.hold) || (len(n.waiters) > 0 && !s.suits(e, n.waiters[0])) {
		return false
	}
	if len(n.waiters) > 0 {
		next := n.waiters[0]
		s.cache.stopWaiting(next)
		s.handOver(e, next)
	} else {
		s.move(e, &e.resting)
		s.rest(e)
	}
	release.Result = locks.Result{}
	s.finish(release)
	return true
}

// waitInCache takes an acquire that the cache could not answer, and reports
// whether it waits there. If not, it is to be sent.
func (s *State) waitInCache(c *Call) bool {
	r := &c.Request
	if len(s.cache.names) == 0 && !r.Flags.Has(locks.Cached) {
		return false
	}
	// A caller that is shown its place in the queue must have one at the leader.
	if n := s.cache.names[r.Names[0]]; n != nil && n.terms == termsOf(r) && n.terms.exclusive() &&
		len(n.idle) == 0 && r.Wait != 0 && r.Flags.Has(locks.Provisional) {
		s.startWaiting(n, c)
		return true
	}
	s.makeWay(c)
	s.submitted++
	c.order = s.submitted // behind the releases that make way for it
	return false
}

// makeWay closes the names that an acquire could wait for at the leader, so that
// earlier waiters are ahead of it and no later one passes it. It gives a cached acquire its entry.
func (s *State) makeWay(c *Call) {
	r := &c.Request
	cached, wanted := r.Flags.Has(locks.Cached), termsOf(r)
	for _, name := range r.Names {
		// Closing a name sends its waiters, the last of which opens it again.
		for n := s.cache.names[name]; n != nil; n = s.cache.names[name] {
			if (n.terms == wanted && !wanted.exclusive()) || (!cached && (n.terms.flags & r.Flags).Has(locks.Shared)) {
				break
			}
			s.giveBack(n)
		}
	}
	if cached && s.cache.paused(r.Names[0]) {
		r.Flags &^= locks.Cached
	} else if cached {
		c.Makes.entry = s.cache.add(r.Names[0], wanted, c.Makes)
	}
}

func (k *cache) add(name string, t terms, h *Hold) *entry {
	n := k.names[name]
	if n == nil {
		if k.names == nil {
			k.names = make(map[string]*cachedName)
		}
		n = &cachedName{name: name, terms: t}
		k.names[name] = n
	}
	n.entries++
	n.newest = &entry{name: n, hold: h}
	return n.newest
}

// grantedEntry takes a grant, or its repetition by a new leader. One that cannot
// recall does not say that the hold may be kept, nor does one that has a waiter for it.
func (s *State) grantedEntry(e *entry, m *fastpath.Completion) {
	switch {
	case !m.Cached:
		s.giveBack(e.name)
	case e.hold.call != nil:
		e.margin, e.data, e.tag, e.version = capMargin(m), m.Data, m.Tag, m.Version
	}
}

// recalled answers a recall: with a release if the claim is idle, and else by saying that it is not.
func (s *State) recalled(m *fastpath.Completion) {
	h := s.holds.get(m.ID)
	if h == nil {
		return
	}
	if h.kept() {
		s.cache.noteMove(h.entry.name)
		s.giveBack(h.entry.name)
	}
	if !h.releasing {
		s.post(&locks.Request{Op: locks.OpInUse, Claim: m.Claim})
	}
}

// giveBack closes a name, and releases its idle claims.
func (s *State) giveBack(n *cachedName) {
	for _, e := range s.closeName(n) {
		s.discard(e.hold, s.cache.now)
	}
}

// closeName takes a name out of the cache, and sends its waiters to the leader's queue.
// It returns the entries that were idle, for the caller to release.
func (s *State) closeName(n *cachedName) []*entry {
	idle, waiters := n.idle, n.waiters
	n.closed, n.idle, n.waiters = true, nil, nil
	delete(s.cache.names, n.name)
	for _, e := range idle {
		s.cache.idle.remove(e)
	}
	for _, c := range waiters {
		c.waitsFor = nil
		delete(s.cache.timed, c)
		s.makeWay(c)
		s.dispatch(c, s.cache.now)
	}
	return idle
}

// dropEntry stops keeping h's claim, if the cache does.
func (s *State) dropEntry(h *Hold) {
	if !h.kept() {
		return
	}
	e, n := h.entry, h.entry.name
	if h.idle() {
		s.cache.wake(e)
	}
	e.dropped = true
	n.entries--
	if n.entries == 0 {
		s.closeName(n)
	}
}

// Uncache makes every cached hold an ordinary one. The idle ones are then among
// [State.Holds], and the caller must release them.
func (s *State) Uncache(now Instant) {
	s.cache.now = now
	for _, name := range slices.Sorted(maps.Keys(s.cache.names)) {
		s.closeName(s.cache.names[name])
	}
}
