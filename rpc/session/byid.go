package session

import (
	"iter"
	"slices"

	"github.com/quorlock/quorlock/locks"
)

// maxRecent bounds the array of a byID.
const maxRecent = 1024

// byID is a map from request ids. Those rise, and most entries last a round trip
// or two, so the newest are in an array, where they cost no hashing. An entry
// moves to the map when a newer one needs its slot. The zero value is empty.
type byID[T any] struct {
	recent []slot[T] // its length is a power of two
	older  map[locks.RequestID]*T
	count  int
}

type slot[T any] struct {
	id    locks.RequestID
	value *T // nil if the slot is free
}

// find returns the slot that has id, or nil.
func (m *byID[T]) find(id locks.RequestID) *slot[T] {
	if len(m.recent) > 0 {
		if s := m.slotFor(id); s.id == id && s.value != nil {
			return s
		}
	}
	return nil
}

func (m *byID[T]) slotFor(id locks.RequestID) *slot[T] {
	return &m.recent[int(id)&(len(m.recent)-1)]
}

func (m *byID[T]) get(id locks.RequestID) *T {
	if s := m.find(id); s != nil {
		return s.value
	}
	return m.older[id]
}

func (m *byID[T]) put(id locks.RequestID, value *T) {
	m.delete(id)
	m.count++
	if len(m.recent) < min(4*m.count, maxRecent) {
		for i := range m.recent {
			m.evict(&m.recent[i])
		}
		m.recent = make([]slot[T], max(2*len(m.recent), 4))
	}
	s := m.slotFor(id)
	m.evict(s)
	s.id, s.value = id, value
}

func (m *byID[T]) evict(s *slot[T]) {
	if s.value == nil {
		return
	}
	if m.older == nil {
		m.older = make(map[locks.RequestID]*T)
	}
	m.older[s.id] = s.value
}

func (m *byID[T]) delete(id locks.RequestID) {
	if s := m.find(id); s != nil {
		s.value = nil
		m.count--
	} else if before := len(m.older); before > 0 {
		delete(m.older, id)
		m.count -= before - len(m.older)
	}
}

// all yields the entries in no particular order.
func (m *byID[T]) all() iter.Seq2[locks.RequestID, *T] {
	return func(yield func(locks.RequestID, *T) bool) {
		for _, s := range m.recent {
			if s.value != nil && !yield(s.id, s.value) {
				return
			}
		}
		for id, value := range m.older {
			if !yield(id, value) {
				return
			}
		}
	}
}

// ids returns the keys, rising.
func (m *byID[T]) ids() []locks.RequestID {
	ids := make([]locks.RequestID, 0, m.count)
	for id := range m.all() {
		ids = append(ids, id)
	}
	slices.Sort(ids)
	return ids
}
