package locks

import (
	"cmp"
	"math/bits"
	"slices"
	"time"
)

// Stats describes a table. Its counts start from zero in every epoch.
type Stats struct {
	Sessions, Holds, Waiters  int
	Objects, Values           int
	ValueBytes                int
	StateMemory, StateQuota   int // what counts against Limits.StateBytes, and that limit
	Expiries, SessionExpiries uint64
	Outcomes                  []Outcome
	WaitTimes, HoldTimes      Histogram
	Contended                 []Contention // the most contended names, highest first
	Subscriptions             []Subscription
}

// Outcome counts the results of one kind.
type Outcome struct {
	Op     Op
	Status Status
	Count  uint64
}

// Contention estimates, from below, how often a name was found busy.
type Contention struct {
	Name  string
	Count uint64
}

// Histogram counts durations. Buckets[i] has those that are under 2^i times
// 1024 ns and not in an earlier bucket; the last has all the rest.
type Histogram struct {
	Buckets [32]uint64
	Sum     time.Duration
}

// Add counts one duration.
func (h *Histogram) Add(d time.Duration) {
	h.Buckets[min(bits.Len64(uint64(d)>>10), len(h.Buckets)-1)]++
	h.Sum += d
}

const hotNames = 64

type counts struct {
	stateMemory               int
	holds, waiters            int
	expiries, sessionExpiries uint64
	outcomes                  [opCount][statusCount]uint64
	waits, holdTimes          Histogram
	hot                       map[string]uint64
}

func (s *counts) count(op Op, status Status) {
	if op >= opCount {
		op = 0
	}
	s.outcomes[op][status]++
}

// contended keeps the frequent names in bounded space, by the method of Misra
// and Gries: a name that finds no room takes one count from every other.
func (s *counts) contended(name string) {
	if s.hot == nil {
		s.hot = make(map[string]uint64)
	}
	if len(s.hot) < hotNames || s.hot[name] > 0 {
		s.hot[name]++
		return
	}
	for other := range s.hot {
		s.hot[other]--
		if s.hot[other] == 0 {
			delete(s.hot, other)
		}
	}
}

// Stats returns a copy of the table's figures.
func (t *Table) Stats() Stats {
	s := Stats{
		Sessions: t.sessions.len(), Holds: t.stats.holds, Waiters: t.stats.waiters,
		Objects: t.objects.byName.len(), Values: t.values.len(), ValueBytes: t.values.bytes,
		StateMemory: t.stats.stateMemory, StateQuota: t.limits.StateBytes,
		Expiries: t.stats.expiries, SessionExpiries: t.stats.sessionExpiries,
		WaitTimes: t.stats.waits, HoldTimes: t.stats.holdTimes,
		Subscriptions: t.signals.patterns.list("", nil),
	}
	for op := range t.stats.outcomes {
		for status, n := range t.stats.outcomes[op] {
			if n > 0 {
				s.Outcomes = append(s.Outcomes, Outcome{Op(op), Status(status), n})
			}
		}
	}
	for name, n := range t.stats.hot {
		s.Contended = append(s.Contended, Contention{name, n})
	}
	slices.SortFunc(s.Contended, func(a, b Contention) int {
		return cmp.Or(cmp.Compare(b.Count, a.Count), cmp.Compare(a.Name, b.Name))
	})
	slices.SortFunc(s.Subscriptions, func(a, b Subscription) int {
		return cmp.Or(cmp.Compare(a.Pattern, b.Pattern), cmp.Compare(a.Group, b.Group))
	})
	return s
}
