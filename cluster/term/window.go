package term

import (
	"math"
	"slices"
	"time"

	"github.com/quorlock/quorlock/locks"
)

const (
	// windowBytes in flight close the window, so that a renewal waits behind one large batch at most.
	windowBytes = 64 << 10
	// maxWindow keeps the open batch's distance from the watermark within the byte that a completion has for it.
	maxWindow = math.MaxUint8 - 1
)

// window is the batches in flight. Where a commit is mostly a wait for the network,
// several can be on their way at once, and a request need not wait out the commit
// before its own. They leave evenly spaced, so that under load they grow instead
// of multiplying.
type window struct {
	size    int
	batches []flight // oldest first
	bytes   int
	commit  time.Duration // how long the last one took
}

// flight is a batch that has been cut.
type flight struct {
	cutAt   locks.Time
	bytes   int
	replies int     // durable ones
	links   []*Link // that wait for its commit
}

// opensAt returns the earliest time for the next cut.
func (w *window) opensAt() locks.Time {
	switch n := len(w.batches); {
	case n == 0:
		return 0
	case n >= w.size || w.bytes >= windowBytes:
		return locks.Forever
	default:
		return w.batches[n-1].cutAt.Add(w.commit / time.Duration(w.size))
	}
}

func (w *window) push(f flight) { w.batches, w.bytes = append(w.batches, f), w.bytes+f.bytes }

func (w *window) pop(now locks.Time) flight {
	f := w.batches[0]
	w.batches = slices.Delete(w.batches, 0, 1)
	w.bytes, w.commit = w.bytes-f.bytes, now.Sub(f.cutAt)
	return f
}

// SetWindow sets how many batches may be in flight, once the first has committed.
// It is one until this is called, and does not bear on safety.
func (t *Term) SetWindow(batches int) { t.window.size = min(batches, maxWindow) }
