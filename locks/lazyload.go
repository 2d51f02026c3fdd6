package locks

import (
	"cmp"
	"iter"
	"math"
	"slices"
	"time"
)

// A new leader serves long before it could build a million claims. So Load
// leaves plain holds in the committed state, and each enters the table when its
// name is first used, when it is nearly due, or when its session
// resumes or ends.
//
// Until its session is fully loaded, such a hold is in the table if and only if
// its word is, and it pins that word. Otherwise one that had been ended could
// be read in again.

// unloaded is a session's holds that were left in the committed state. While it
// has one, the session's list of claims is not sorted.
type unloaded struct {
	timer                 // the earliest deadline of those holds
	left   []unloadedHold // until Wake has come to each
	pinned []*word        // and then its word
}

type unloadedHold struct {
	name     string
	deadline Time
}

// readAhead loads holds that are due close together in one scan, not in one each.
const readAhead = 100 * time.Millisecond

// expire reads in the holds that are nearly due, and so starts their own timers.
func (d *unloaded) expire(t *Table) {
	next, horizon := Forever, t.now.Add(readAhead)
	for i := range d.left {
		h := &d.left[i]
		if h.deadline <= horizon {
			t.lookup(h.name)
			h.deadline = Forever
		}
		next = min(next, h.deadline)
	}
	t.timers.set(d, next)
}

// source is the committed state, kept for as long as any session has holds to load from it.
type source struct {
	from     func(Key) iter.Seq2[Record, error]
	sessions int
}

// plain reports whether a claim can be reached only by its name and its session.
func (r *ClaimRecord) plain() bool {
	return !r.Waiting && r.Keys == 1 && r.Owner == 0 && r.Secret == "" && r.Under == "" && !r.Flags.Has(Detached)
}

func (t *Table) startLazyLoad(s *Session) {
	s.unloaded = &unloaded{timer: timer{deadline: Forever}}
	t.source.sessions++
}

func (t *Table) leaveUnloaded(s *Session, r *ClaimRecord) {
	d := s.unloaded
	if len(d.left) == cap(d.left) { // append would copy a long list five times over
		d.left = slices.Grow(d.left, len(d.left))
	}
	d.left = append(d.left, unloadedHold{r.Name, r.Deadline})
	if r.Deadline < d.deadline {
		t.timers.set(d, r.Deadline)
	}
	t.stats.holds++
}

// lookup returns the word for a name, or nil if the name is not in use.
func (t *Table) lookup(name string) *word {
	w := t.words.byName.get(name)
	if w != nil || t.source.sessions == 0 {
		return w
	}
	for record, err := range t.source.from(Key{Kind: KindHold, Name: name}) {
		r, ok := record.(*ClaimRecord)
		if err != nil || !ok || r.Waiting || r.Name != name { // Load reports any error
			break
		}
		if s := t.sessions.get(r.Session); s != nil && s.unloaded != nil && r.plain() {
			if w == nil {
				w = t.words.add(r.Name)
			}
			w.pins++
			t.stats.holds-- // it has been counted
			t.place(t.loadedClaim(s, r), w, r)
		}
	}
	return w
}

// named finds or makes the word for a name. The caller must use it, or call markIdle.
func (t *Table) named(name string) *word {
	if w := t.lookup(name); w != nil {
		return w
	}
	return t.words.add(name)
}

// Wake reads in up to n of a session's holds, and reports whether none is left.
// It is never required: it lets a caller spread over many calls what the
// session's first request would otherwise do in one.
func (t *Table) Wake(s *Session, n int) (awake bool) {
	d := s.unloaded
	if d == nil {
		return true
	}
	// The pins stay to the end, because until then lookup would read in the session's holds again.
	n = min(n, len(d.left))
	for _, h := range d.left[:n] {
		d.pinned = append(d.pinned, t.lookup(h.name))
	}
	d.left = d.left[n:]
	if len(d.left) > 0 {
		return false
	}
	for _, w := range d.pinned {
		w.pins--
		t.words.markIdle(w, t.now)
	}
	s.sortClaims()
	t.timers.stop(d)
	s.unloaded = nil
	t.source.sessions--
	if t.source.sessions == 0 {
		t.source.from = nil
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
