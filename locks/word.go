package locks

import "time"

// lockCapacity makes a lock a case of a semaphore: a reader takes one of this
// many permits, and a writer takes them all.
const lockCapacity = 1 << 32

// word is one name's lock: a lock word, which a handle addresses.
type word struct {
	name     string
	handle   Handle
	used     uint64 // permits taken, those of revoked holds included
	cached   uint64 // those of them that cached holds have
	holders  chain
	queue    *queue // nil unless somebody waits
	limit    uint32 // a semaphore's; means nothing while the word is free
	revoked  int32  // holders whose forced release has not committed
	pins     int32  // sessions that hold the handle open
	runnable bool   // it is in Table.runnable
	listed   bool   // it is in wordArray.idle
	touched  bool   // used since it was listed
	overdue  bool   // its value expires as soon as the word is free
}

func (w *word) free() bool { return w.used == 0 && w.queue == nil }

func (w *word) capacity() uint64 {
	if w.limit == 0 {
		return lockCapacity
	}
	return uint64(w.limit)
}

// entry is a claim's place on one word, among its holders or in its queue.
type entry struct {
	claim      *claim
	word       *word
	prev, next *entry
}

type chain struct{ head, tail *entry }

func (l *chain) pushBack(e *entry) {
	e.prev, e.next = l.tail, nil
	if l.tail == nil {
		l.head = e
	} else {
		l.tail.next = e
	}
	l.tail = e
}

func (l *chain) pushFront(e *entry) {
	e.prev, e.next = nil, l.head
	if l.head == nil {
		l.tail = e
	} else {
		l.head.prev = e
	}
	l.head = e
}

func (l *chain) remove(e *entry) {
	if e.prev == nil {
		l.head = e.next
	} else {
		e.prev.next = e.next
	}
	if e.next == nil {
		l.tail = e.prev
	} else {
		e.next.prev = e.prev
	}
}

const (
	idleLife = 5 * time.Second // a free word goes after one or two of these without use
	maxIdle  = 1 << 16         // or sooner, when there are this many
)

// wordArray is the flat array of lock words. A free word lingers a little, so
// that the handles of clients that use it again and again stay good.
type wordArray struct {
	slab[word]
	byName index[string, *word]
	idle   []idleWord // oldest first; every word that can go is in it
	pinned int
}

type idleWord struct {
	word  *word
	check Time
}

func (a *wordArray) add(name string) *word {
	w, h := a.alloc()
	w.name, w.handle = name, h
	a.byName.put(name, w)
	return w
}

func (a *wordArray) addReserved(name string, slot uint32) *word {
	w, h := a.allocReserved(slot)
	w.name, w.handle = name, h
	a.byName.put(name, w)
	return w
}

// markIdle lists a word for collection, if it has become free.
func (a *wordArray) markIdle(w *word, now Time) {
	if w.listed {
		w.touched = true
	} else if w.free() && w.pins == 0 {
		w.listed, w.touched = true, false
		a.idle = append(a.idle, idleWord{w, now.Add(idleLife)})
	}
}

func (a *wordArray) nextSweep() Time {
	switch {
	case len(a.idle) == 0:
		return Forever
	case len(a.idle) > maxIdle:
		return 0
	default:
		return a.idle[0].check
	}
}

// sweep frees idle words. No word may be runnable, or otherwise in use by the caller.
func (a *wordArray) sweep(now Time) {
	for a.nextSweep() <= now {
		w, tooMany := a.idle[0].word, len(a.idle) > maxIdle
		a.idle = a.idle[1:]
		if len(a.idle) == 0 {
			a.idle = nil
		}
		w.listed = false
		if w.free() && w.pins == 0 && (tooMany || !w.touched) {
			a.byName.delete(w.name)
			a.release(w.handle)
		} else {
			a.markIdle(w, now)
		}
	}
}

func (t *Table) openHandle(s *Session, name string) Result {
	w := s.pins.get(name)
	if w == nil {
		if t.words.pinned >= t.limits.Handles {
			return Result{Status: Full, Timing: AtOnce, Detail: "too many open handles"}
		}
		w = t.named(name)
		s.pins.put(name, w)
		w.pins++
		t.words.pinned++
	}
	return Result{Timing: AtOnce, Lock: w.handle}
}

func (t *Table) closeHandle(s *Session, name string) Result {
	if w := s.pins.get(name); w != nil {
		s.pins.delete(name)
		w.pins--
		t.words.pinned--
		t.words.markIdle(w, t.now)
	}
	return Result{Timing: AtOnce}
}

func (t *Table) closeHandles(s *Session) {
	for _, name := range sortedKeys(s.pins) {
		t.closeHandle(s, name)
	}
}
