package session

import (
	"slices"
	"time"
)

// What bounds the cache: in size, in time, and by how often a name moves.
const (
	maxIdle      = 1 << 14  // entries
	maxIdleBytes = 16 << 20 // in their names, labels and values
	idleLife     = Instant(5 * time.Second)

	// A name that is recalled maxMoves times in a row, each before its hold was
	// used again, is not cached for movePause. One such recall then pauses it again.
	maxMoves  = 8
	movePause = Instant(time.Second)
	maxMoving = 1 << 12 // names whose moves are remembered
)

// idleList is the idle entries, in the order of their last use.
type idleList struct {
	oldest, newest *entry
	count, bytes   int
}

func (e *entry) size() int { return len(e.name.name) + len(e.name.terms.label) + len(e.data) }

func (l *idleList) push(e *entry) {
	e.older, e.newer = l.newest, nil
	if l.newest == nil {
		l.oldest = e
	} else {
		l.newest.newer = e
	}
	l.newest = e
	l.count++
	l.bytes += e.size()
}

func (l *idleList) remove(e *entry) {
	if e.older == nil {
		l.oldest = e.newer
	} else {
		e.older.newer = e.newer
	}
	if e.newer == nil {
		l.newest = e.older
	} else {
		e.newer.older = e.older
	}
	e.older, e.newer = nil, nil
	l.count--
	l.bytes -= e.size()
}

// rest lists an entry as idle, and releases the oldest if there are then too many.
func (s *State) rest(e *entry) {
	k := &s.cache
	e.idleSince, e.name.idle = k.now, append(e.name.idle, e)
	k.idle.push(e)
	for k.idle.count > maxIdle || k.idle.bytes > maxIdleBytes {
		s.evict(k.idle.oldest)
	}
	s.tendBy(k.now + idleLife)
}

// wake takes an entry off the lists of idle ones.
func (k *cache) wake(e *entry) {
	n := e.name
	k.idle.remove(e)
	if last := len(n.idle) - 1; n.idle[last] == e {
		n.idle[last], n.idle = nil, n.idle[:last]
	} else {
		n.idle = without(n.idle, e)
	}
}

// without removes x from a list, in constant time if it is the first.
func without[T any](list []*T, x *T) []*T {
	i := slices.Index(list, x)
	if i > 0 || len(list) == 1 {
		return slices.Delete(list, i, i+1)
	}
	list[0] = nil
	return list[1:]
}

func (s *State) evict(e *entry) {
	s.dropEntry(e.hold)
	s.discard(e.hold, s.cache.now)
}

func (s *State) tendBy(at Instant) {
	if at < s.cache.due {
		s.cache.due = at
		if s.OnDue != nil {
			s.OnDue(at)
		}
	}
}

// Tend releases the cached holds that have been idle for too long, and ends the
// waits in the cache whose time is up. It may be called at any time.
func (s *State) Tend(now Instant) {
	k := &s.cache
	k.now, k.due = now, never
	for k.idle.oldest != nil && k.idle.oldest.idleSince+idleLife <= now {
		s.evict(k.idle.oldest)
	}
	next := s.endLateWaits(now)
	if k.idle.oldest != nil {
		next = min(next, k.idle.oldest.idleSince+idleLife)
	}
	s.tendBy(next)
}

// moves is a name's recent recalls.
type moves struct {
	inARow      int
	pausedUntil Instant
}

// noteMove counts the recall of a name.
func (k *cache) noteMove(n *cachedName) {
	if n.reused {
		delete(k.moves, n.name)
		return
	}
	m, known := k.moves[n.name]
	if k.moves == nil || (!known && len(k.moves) >= maxMoving) {
		k.moves = make(map[string]moves)
	}
	m.inARow++
	if m.inARow >= maxMoves {
		m.pausedUntil = k.now + movePause
	}
	k.moves[n.name] = m
}

func (k *cache) paused(name string) bool { return k.now < k.moves[name].pausedUntil }
