package fastpath

import (
	"runtime"
	"sync/atomic"
	"time"
)

const (
	maxSpin    = 100 * time.Microsecond
	yieldAfter = 10 * time.Microsecond
	// A reader that has stopped spinning tries again after this many sleeps,
	// and then twice as many, up to maxRest.
	minRest, maxRest = 4, 1024
)

// spinners counts the readers that are spinning in this process. At least one
// processor is left for everything else.
var (
	spinners    atomic.Int32
	maxSpinners = int32(runtime.GOMAXPROCS(0) - 1)
)

// spinner decides whether a reader looks for its answer before it sleeps,
// which costs more than a round trip to a peer that is awake. Spinning stops
// as soon as it stops paying, so an idle, distant or starved peer costs little.
type spinner struct {
	misses int // in a row
	rest   int // sleeps left before the next try
}

// spin calls ready until that is true or it is time to sleep.
func (s *spinner) spin(ready func() bool) bool {
	if s.rest > 0 {
		s.rest--
		return false
	}
	defer spinners.Add(-1)
	if spinners.Add(1) > maxSpinners {
		return false
	}
	var start time.Time // not read unless the first look fails
	for !ready() {
		if start.IsZero() {
			start = time.Now()
		} else if spun := time.Since(start); spun > maxSpin {
			// One miss is forgiven: the peer may have been asleep, and now is not.
			if s.misses++; s.misses > 1 {
				s.rest = min(minRest<<min(s.misses-2, 16), maxRest)
			}
			return false
		} else if spun > yieldAfter {
			yield()
		}
	}
	s.misses = 0
	return true
}
