package locks

import (
	"cmp"
	"slices"
	"time"
)

// A cached hold is an ordinary hold that its client may keep while it has no use
// for it. The table cannot tell whether it is in use, so it asks: a recall. The
// client answers with a release, or with OpInUse, which makes the hold an uncached
// one. A recall itself frees nothing.
//
// A word's cached holds are recalled together, and it gets no new one until all
// have answered. A word with a queue has none that is not recalled. Only the flag
// is replicated: a new leader recalls again when it loads the queue, or when a
// client sends its request again.

const (
	// recallWait is how long a request that would be refused waits for the answers to a recall.
	recallWait = 500 * time.Millisecond
	// recallPoll is how often a waiter whose time is up looks whether they have come.
	recallPoll = 10 * time.Millisecond
)

// recall lasts until its word has no cached hold left.
type recall struct {
	timer    // runs while requests are deferred
	word     *word
	due      Time // after this, silence is taken to mean "in use"
	deferred []deferred
	changed  bool // it is in recalls.changed
}

// deferred is a request that only cached holds stand in the way of.
type deferred struct {
	parked
	arrival uint64
	room    uint64 // the most permits of the word that others may have if it is to succeed
	until   Time   // it waits for no recall that is due later
}

type recalls struct {
	byWord       index[*word, *recall]
	changed      []*recall  // their deferred requests may have no more to wait for
	ready        []deferred // to be run again, in order
	count, bytes int        // of all deferred requests
	arrivals     uint64
	until        Time // that of the request being run again; zero for a new one
}

// wanted reports whether a hold that is granted now would have to be recalled.
func (t *Table) wanted(w *word) bool {
	return w.queue != nil || w.overdue || t.recalls.byWord.get(w) != nil
}

// recall asks for the cached holds of a word that has some, unless that has been done.
func (t *Table) recall(w *word) *recall {
	r := t.recalls.byWord.get(w)
	if r == nil {
		r = &recall{word: w, due: t.now.Add(recallWait)}
		t.recalls.byWord.put(w, r)
		for e := w.holders.head; e != nil; e = e.next {
			t.tellRecall(e.claim)
		}
	}
	return r
}

// tellRecall tells the holder of a cached hold if it has been recalled. A
// session that is resuming cannot answer yet, and is told when it has resumed.
func (t *Table) tellRecall(c *claim) {
	if c.cached() && t.recalls.byWord.get(c.entries[0].word) != nil && c.session.sink != nil && !c.session.resuming {
		t.stats.count(OpAcquire, Recalled)
		t.notify(c.session, &Result{ID: c.id, Status: Recalled, Timing: AtOnce, Claim: c.handle})
	}
}

// repeatRecalls tells a session that has resumed of its recalls, which it may have missed.
func (t *Table) repeatRecalls(s *Session, listed []listing) {
	if t.recalls.byWord.len() == 0 {
		return
	}
	for _, l := range listed {
		if c := t.claims.get(l.claim); c != nil && c.session == s { // one that is not loaded is not recalled
			t.tellRecall(c)
		}
	}
}

func (c *claim) cached() bool { return c.flags.Has(Cached) && c.state == claimHeld }

// uncache takes the mark off a cached hold that is in use, or is ending.
func (t *Table) uncache(c *claim) {
	w := c.entries[0].word
	c.flags &^= Cached
	t.holdersChanged(w)
	w.cached -= c.weight
	if w.cached == 0 {
		t.recalls.byWord.delete(w)
	}
}

// holdersChanged has the requests that are deferred on a word looked at again.
func (t *Table) holdersChanged(w *word) {
	if w.cached > 0 {
		t.recalls.note(t.recalls.byWord.get(w))
	}
}

// inUse takes a holder's answer to a recall. It has no reply.
func (t *Table) inUse(s *Session, req *Request) {
	if c := t.find(s, req); c != nil && c.cached() {
		t.uncache(c)
		t.journal.touch(c)
	}
}

func (r *recall) expire(t *Table) { t.recalls.note(r) }

func (s *recalls) note(r *recall) {
	if r != nil && len(r.deferred) > 0 && !r.changed {
		r.changed = true
		s.changed = append(s.changed, r)
	}
}

// awaitRecall is for a request that cannot have its words now, and would be
// refused. If only cached holds are in its way, it recalls them, defers the request
// and reports true. weight is what the request needs of each word; zero means all.
func (t *Table) awaitRecall(s *Session, req *Request, words []*word, weight uint64) bool {
	room := func(w *word) uint64 {
		if weight == 0 || w.limit != req.Limit {
			return 0
		}
		return w.capacity() - weight
	}
	if slices.ContainsFunc(words, func(w *word) bool { return w.used-w.cached > room(w) }) {
		return false
	}
	until := t.recalls.until
	if until == 0 {
		until = t.now.Add(recallWait)
	}
	var awaited *recall
	hopeful := true
	for _, w := range words {
		if w.used > room(w) {
			awaited = t.recall(w)
			hopeful = hopeful && t.now < awaited.due && awaited.due <= until
		}
	}
	if awaited == nil || !hopeful {
		return false
	}
	if t.roomToPark(s, req) {
		t.recalls.arrivals++
		t.recalls.count++
		t.recalls.bytes += req.size()
		awaited.deferred = append(awaited.deferred,
			deferred{parked{session: s, sink: s.sink, request: *req}, t.recalls.arrivals, room(awaited.word), until})
		t.timers.set(awaited, awaited.due)
	}
	return true
}

// needsFreeNames reports whether the request is one whose outcome any holder of its names changes.
func (r *Request) needsFreeNames() bool {
	return r.Op == OpTransact || (r.Op == OpStore && r.Claim == 0 && r.Secret == "" && !r.Flags.Has(Touch))
}

// awaitFree is awaitRecall for a request that needs its names to have no holder.
func (t *Table) awaitFree(s *Session, req *Request) bool {
	words := t.scratch[:0]
	for _, name := range req.Names {
		if w := t.lookup(name); w != nil && w.cached > 0 && w.cached == w.used {
			words = append(words, w)
		}
	}
	t.scratch = words
	return t.awaitRecall(s, req, words, 0)
}

// prolongWait gives a waiter whose time is up as long as a try would have, and reports whether it did.
func (t *Table) prolongWait(c *claim) bool {
	awaited := false
	for i := range c.entries {
		w := c.entries[i].word
		if w.used-w.cached+c.weight-c.ownPermits() > w.capacity() {
			return false
		}
		r := t.recalls.byWord.get(w)
		awaited = awaited || (r != nil && t.now < r.due)
	}
	if awaited {
		t.timers.set(c, t.now.Add(recallPoll-t.now.Sub(c.deadline)%recallPoll))
		t.journal.touch(c)
	}
	return awaited
}

// runDeferred runs the requests whose recalls have been answered or are overdue, as
// far as the open batch has room. The queues have moved first.
func (t *Table) runDeferred() {
	s := &t.recalls
	for _, r := range s.changed {
		w := r.word
		r.changed = false
		r.deferred = slices.DeleteFunc(r.deferred, func(d deferred) bool {
			over := t.now >= r.due || t.recalls.byWord.get(w) != r || w.used <= d.room || w.used-w.cached > d.room
			if over {
				s.ready = append(s.ready, d)
			}
			return over
		})
		if len(r.deferred) == 0 {
			t.timers.stop(r)
		}
	}
	if len(s.changed) > 0 {
		slices.SortFunc(s.ready, func(a, b deferred) int { return cmp.Compare(a.arrival, b.arrival) })
		s.changed = emptied(s.changed)
	}
	if s.until != 0 {
		return // a call further up is running them
	}
	since := t.parking.since
	for len(s.ready) > 0 && !t.batchFull() {
		d := s.ready[0]
		s.ready[0], s.ready = deferred{}, s.ready[1:]
		s.count--
		s.bytes -= d.request.size()
		if d.session.sink == d.sink {
			s.until, t.parking.since = d.until, t.open
			t.run(d.session, &d.request)
		}
	}
	s.until, t.parking.since = 0, since
}
