package locks

import (
	"container/list"
	"time"
)

// missedRetry is how often a congested listener is checked for room to be
// told what it missed.
const missedRetry = 50 * time.Millisecond

// pubsub routes signals and lock events. None of it is replicated: a
// client subscribes again on every attachment.
type pubsub struct {
	patterns patternNode
	watches  index[watchKey, *list.List] // of *listener
	prefixes [MaxName + 1]int32          // prefix watches by length, to spare look-ups
	count    int                         // patterns and watches
	sent     uint64                      // numbers signals and events, to give a listener one copy of each
}

// listener is one stream of notices to a client. Its places are in linked
// lists, so that it leaves them in constant time and in any order.
type listener struct {
	timer
	id       RequestID
	session  *Session
	patterns map[subscription]*list.Element
	watches  map[watchKey]*list.Element
	missed   uint64
	lastCopy uint64
}

func (s *Session) listener(id RequestID) *listener {
	l := s.listeners.get(id)
	if l == nil {
		l = &listener{
			id: id, session: s, patterns: make(map[subscription]*list.Element), watches: make(map[watchKey]*list.Element),
		}
		s.listeners.put(id, l)
	}
	return l
}

func (l *listener) congested() bool { return l.session.sink == nil || l.session.sink.Congested() }

// offerAll offers the current notice to the listeners that have not had it,
// and returns how many took it.
func (t *Table) offerAll(listeners *list.List, r Result) (copies uint64) {
	for e := listeners.Front(); e != nil; e = e.Next() {
		l := e.Value.(*listener)
		if l.lastCopy != t.signals.sent && t.offer(l, r) {
			copies++
		}
		l.lastCopy = t.signals.sent
	}
	return copies
}

// offer delivers a notice unless the client is behind, and reports which.
func (t *Table) offer(l *listener, r Result) bool {
	if l.congested() {
		l.missed++
		if l.slot == 0 {
			t.timers.set(l, t.now.Add(missedRetry))
		}
		return false
	}
	r.ID, r.Number, l.missed = l.id, l.missed, 0
	t.notify(l.session, &r)
	return true
}

func (l *listener) expire(t *Table) {
	switch {
	case l.missed == 0:
	case l.congested():
		t.timers.set(l, t.now.Add(missedRetry))
	case len(l.watches) > 0: // events wait for their commit, and this must not pass them
		t.offer(l, Result{Status: Missed})
	default:
		t.offer(l, Result{Status: Missed, Timing: AtOnce})
	}
}

func (t *Table) closeListener(l *listener) {
	for sub := range l.patterns {
		t.unsubscribe(l, sub)
	}
	for key := range l.watches {
		t.unwatch(l, key)
	}
	t.timers.stop(l)
	l.session.listeners.delete(l.id)
}

func (t *Table) closeListeners(s *Session) {
	for _, id := range sortedKeys(s.listeners) { // in order, for the sake of the timers
		t.closeListener(s.listeners.get(id))
	}
}
