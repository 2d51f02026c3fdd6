package locks

import (
	"cmp"
	"iter"
	"math"
	"slices"
	"strings"
	"time"
)

// A new leader serves long before it could build a million claims. So Load
// leaves plain holds in the committed state, and only reserves their handles,
// which is enough to resume their sessions. The holds on a name enter the table
// together: when the name or one of those handles is used, when one is nearly
// due or its session ends, or else when LoadMore comes to them.

// source is the committed state, kept for as long as any session has holds to load from it.
type source struct {
	from     func(Key) iter.Seq2[Record, error]
	holds    []leftHold // in key order; an index is also the slot that is reserved for the claim
	sessions []*Session // those that had holds left, and that LoadMore has yet to pass
	partial  int        // how many of them are not fully loaded
}

// leftHold is a hold that Load has left in the committed state, with what OpKeep must know of it.
type leftHold struct {
	name     string
	id       RequestID
	token    Token
	deadline Time
	word     uint32 // the slot of the first hold on the name, which is also reserved for the word
	flags    Flags
	loaded   bool // then the rest is out of date, and it must not be loaded again
}

// unloaded is a session's part of source.holds. Even those that have been
// loaded join its list of claims only when all have.
type unloaded struct {
	timer  // the earliest deadline of those holds
	slots  []uint32
	next   int       // Wake has loaded slots[:next]
	lastID RequestID // the highest of those holds
}

// plain reports whether a claim can be reached only by its name and its session.
func (r *ClaimRecord) plain() bool {
	return !r.Waiting && r.Keys == 1 && r.Owner == 0 && r.Secret == "" && r.Under == "" && !r.Flags.Has(Detached)
}

// leaveUnloaded notes a hold instead of loading it, if it can, and reports whether it has.
func (l *loader) leaveUnloaded(s *Session, r *ClaimRecord) bool {
	src := &l.source
	if !r.plain() || len(src.holds) == l.reserved || r.Name == l.lastLoaded {
		return false
	}
	if src.holds == nil {
		src.holds = make([]leftHold, 0, l.reserved)
	}
	slot := uint32(len(src.holds))
	h := leftHold{name: r.Name, id: r.Request, token: r.Token, deadline: r.Deadline, word: slot, flags: r.Flags}
	if slot > 0 && src.holds[slot-1].name == r.Name {
		h.word = src.holds[slot-1].word
	}
	src.holds = append(src.holds, h)
	if s.unloaded == nil {
		s.unloaded = &unloaded{timer: timer{deadline: Forever}}
		src.sessions = append(src.sessions, s)
		src.partial++
	}
	d := s.unloaded
	d.slots = append(d.slots, slot)
	d.lastID, s.lastClaim = max(d.lastID, r.Request), max(s.lastClaim, r.Request)
	if r.Deadline < d.deadline {
		l.timers.set(d, r.Deadline)
	}
	l.stats.holds++
	return true
}

// left returns the hold whose reserved handle h is, or nil unless that has yet to be loaded.
func (src *source) left(h Handle) *leftHold {
	if slot := uint32(h); h == reservedHandle(slot) && uint64(slot) < uint64(len(src.holds)) && !src.holds[slot].loaded {
		return &src.holds[slot]
	}
	return nil
}

// readAhead loads holds that are due close together in one scan, not in one each.
const readAhead = 100 * time.Millisecond

// expire loads the holds that are nearly due, and so starts their own timers.
func (d *unloaded) expire(t *Table) {
	next, horizon := Forever, t.now.Add(readAhead)
	for _, slot := range d.slots {
		if h := &t.source.holds[slot]; h.deadline <= horizon {
			t.loadName(h)
		} else {
			next = min(next, h.deadline)
		}
	}
	t.timers.set(d, next)
}

// loadName loads all the holds on h's name, unless that has been done.
func (t *Table) loadName(h *leftHold) {
	if h.loaded {
		return
	}
	src, slot := &t.source, h.word
	w := t.words.addReserved(h.name, slot)
	for record, err := range src.from(Key{Kind: KindHold, Name: h.name}) {
		if err != nil {
			panic("locks: a record that Load has read has changed: " + err.Error())
		}
		r := record.(*ClaimRecord)
		c, handle := t.claims.allocReserved(slot)
		c.init(handle, 1)
		t.fill(c, t.sessions.get(r.Session), r)
		t.stats.holds-- // it has been counted
		t.place(c, w, r)
		src.holds[slot].loaded = true
		slot++
		if int(slot) == len(src.holds) || src.holds[slot].word != h.word {
			break
		}
		t.words.unreserve(slot)
	}
}

// loadHandle loads what the handle of a claim or a word stands for, if need be.
func (t *Table) loadHandle(h Handle) {
	if hold := t.source.left(h); hold != nil {
		t.loadName(hold)
	}
}

// loadHandles must come before any look at a request's handles.
func (t *Table) loadHandles(req *Request) {
	if t.source.partial > 0 {
		t.loadHandle(req.Lock)
		t.loadHandle(req.Claim)
	}
}

// lookup returns the word for a name, or nil if the name is not in use.
func (t *Table) lookup(name string) *word {
	w := t.words.byName.get(name)
	if w != nil || t.source.partial == 0 {
		return w
	}
	byName := func(h leftHold, name string) int { return strings.Compare(h.name, name) }
	if slot, found := slices.BinarySearchFunc(t.source.holds, name, byName); found {
		t.loadName(&t.source.holds[slot])
		return t.words.byName.get(name)
	}
	return nil
}

// named finds or makes the word for a name. The caller must use it, or call markIdle.
func (t *Table) named(name string) *word {
	if w := t.lookup(name); w != nil {
		return w
	}
	return t.words.add(name)
}

// LoadMore loads up to n of the holds that [Load] left in the committed state, and reports
// whether none is left. It is never required, but the table keeps that state alive until then.
func (t *Table) LoadMore(n int) (done bool) {
	for src := &t.source; src.partial > 0 && n > 0; {
		if s := src.sessions[0]; s.unloaded == nil {
			src.sessions = src.sessions[1:]
		} else {
			left := len(s.unloaded.slots) - s.unloaded.next
			t.Wake(s, n)
			n -= left
		}
	}
	return t.source.partial == 0
}

// Wake is [Table.LoadMore] for the holds of one session.
func (t *Table) Wake(s *Session, n int) (awake bool) {
	d := s.unloaded
	if d == nil {
		return true
	}
	for ; n > 0 && d.next < len(d.slots); n-- {
		t.loadName(&t.source.holds[d.slots[d.next]])
		d.next++
	}
	if d.next < len(d.slots) {
		return false
	}
	for _, slot := range d.slots {
		if c := t.claimOf(s, reservedHandle(slot)); c != nil {
			s.insert(c, nil, s.claims)
		}
	}
	s.sortClaims()
	t.timers.stop(d)
	s.unloaded = nil
	t.source.partial--
	if t.source.partial == 0 {
		t.source = source{}
	}
	return true
}

func (t *Table) loadAll(s *Session) { t.Wake(s, math.MaxInt) }

// sortClaims adopts the claims again in rising order of id, so that each goes to the front.
func (s *Session) sortClaims() {
	type keyed struct {
		id    RequestID
		claim *claim
	}
	var all []keyed
	for c := s.claims; c != nil; c = c.next {
		all = append(all, keyed{c.id, c})
	}
	slices.SortFunc(all, func(a, b keyed) int { return cmp.Compare(a.id, b.id) })
	s.claims = nil
	for _, each := range all {
		s.adopt(each.claim, each.id)
	}
}
