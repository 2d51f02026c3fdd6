package fastpath

import (
	"runtime"
	"sync/atomic"
	"time"
)

const (
	shortSpin = 100 * time.Microsecond
	// A peer that has been prompt this many times in a row has probably only
	// lost its core for a moment, and is worth one long spin.
	longStreak = 32
	longSpin   = time.Millisecond
	yieldAfter = 3 * time.Microsecond
	// A reader that has stopped spinning tries again after this many sleeps,
	// and then twice as many, up to maxBackoff.
	minBackoff, maxBackoff = 2, 256
	maxMisses              = 2 // spins that may fail in a row without a back-off: the peer may just have slept
)

// spinners counts the readers that are spinning in this process. At least one
// processor is left for everything else.
var (
	spinners    atomic.Int32
	maxSpinners = int32(runtime.GOMAXPROCS(0) - 1)
)

// spinner decides whether a reader looks for its answer before it sleeps,
// which costs more than a round trip to a peer that is awake. Spinning stops
// as soon as it stops finding answers, so an idle, distant or starved peer costs little.
type spinner struct {
	prompt, misses int // in a row
	backoff        int // sleeps left before the next try
}

// willing reports whether to spin now. If not, it counts a sleep.
func (s *spinner) willing() bool {
	if s.backoff > 0 {
		s.backoff--
		return false
	}
	return spinners.Load() < maxSpinners
}

// spin calls ready until that is true or it is time to sleep.
func (s *spinner) spin(ready func() bool) bool {
	if !s.willing() {
		return false
	}
	defer spinners.Add(-1)
	if spinners.Add(1) > maxSpinners {
		return false
	}
	limit := shortSpin
	if s.prompt >= longStreak {
		limit = longSpin
	}
	var start time.Time // not read unless the first look fails
	var spun time.Duration
	for !ready() {
		if start.IsZero() {
			start = time.Now()
		} else if spun = time.Since(start); spun > limit {
			s.prompt, s.misses = 0, s.misses+1
			if s.misses > maxMisses {
				s.backoff = min(minBackoff<<min(s.misses-maxMisses-1, 16), maxBackoff)
			}
			return false
		} else if spun > yieldAfter {
			yield()
		}
	}
	s.prompt, s.misses = s.prompt+1, 0
	if spun > shortSpin {
		s.prompt = 0
	}
	return true
}
