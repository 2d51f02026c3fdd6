package locks

import (
	"maps"
	"slices"
	"time"
)

// missedRetry is how often a congested listener is checked for room to be
// told what it missed.
const missedRetry = 50 * time.Millisecond

// switchboard routes signals and lock events. None of it is replicated: a
// client subscribes again on every attachment.
type switchboard struct {
	patterns patternNode
	watches  map[watchKey][]*listener
	count    int    // patterns and watches
	emitted  uint64 // numbers the signals, to give a listener one copy of each
}

// listener is one stream of notices to a client.
type listener struct {
	timer
	id       RequestID
	session  *Session
	patterns []subscription
	watches  []watchKey
	missed   uint64
	lastCopy uint64
}

func (s *Session) listener(id RequestID) *listener {
	l := s.listeners[id]
	if l == nil {
		if s.listeners == nil {
			s.listeners = make(map[RequestID]*listener)
		}
		l = &listener{id: id, session: s}
		s.listeners[id] = l
	}
	return l
}

// offer delivers a notice unless the client is behind, and reports which.
func (t *Table) offer(l *listener, r Result) bool {
	if l.session.sink.Congested() {
		if l.missed++; l.slot == 0 {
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
	case l.session.sink.Congested():
		t.timers.set(l, t.now.Add(missedRetry))
	case len(l.watches) > 0: // events wait for their commit, and this must not pass them
		t.offer(l, Result{Status: Missed})
	default:
		t.offer(l, Result{Status: Missed, Timing: AtOnce})
	}
}

func (t *Table) closeListener(l *listener) {
	for _, sub := range l.patterns {
		t.signals.patterns.remove(sub, l)
	}
	for _, key := range l.watches {
		if t.signals.watches[key] = without(t.signals.watches[key], l); len(t.signals.watches[key]) == 0 {
			delete(t.signals.watches, key)
		}
	}
	t.signals.count -= len(l.patterns) + len(l.watches)
	t.timers.stop(l)
	delete(l.session.listeners, l.id)
}

func (t *Table) closeListeners(s *Session) {
	for _, id := range slices.Sorted(maps.Keys(s.listeners)) {
		t.closeListener(s.listeners[id])
	}
}

func without[T comparable](list []T, x T) []T {
	return slices.DeleteFunc(list, func(y T) bool { return x == y })
}
