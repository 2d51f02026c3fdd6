// Package timing derives the time-outs that a node's parts share from its failure
// timeout and from the round trip to its furthest peer. None bears on safety.
package timing

import (
	"slices"
	"sync"
	"time"
)

const (
	// MinExchange is the floor of the time-outs that end an exchange with a peer or a disk.
	MinExchange = 2 * time.Second
	// MinRead is the floor of the time that a node spends on catching up for a read.
	MinRead = time.Second
	// RedialPause is the time between tries at a peer that is away.
	RedialPause = 50 * time.Millisecond
	// dialTrips is the round trips in a secured dial: TCP, TLS, the token and the greeting.
	dialTrips = 4
	// maxRoundTrip keeps a process that was frozen from passing for a distant one.
	maxRoundTrip = time.Second
	// roundTripLife is how long a measurement counts. Gossip repeats it every few seconds.
	roundTripLife = time.Minute
	// keptSamples is enough for one of them to have met no busy processor.
	keptSamples = 8
)

// Timeouts is safe for concurrent use.
type Timeouts struct {
	failure time.Duration

	mu    sync.Mutex
	trips map[string]roundTrip // by node name
}

// New returns the time-outs of a node that has yet to measure any round trip.
func New(failure time.Duration) *Timeouts {
	return &Timeouts{failure: failure, trips: make(map[string]roundTrip)}
}

// Failure is the failure timeout, as configured.
func (t *Timeouts) Failure() time.Duration { return t.failure }

type roundTrip struct {
	length   time.Duration
	measured time.Time
	samples  []time.Duration // the last few
}

// Observe takes a measurement, which counts by half. It includes the time that
// either node is too busy to answer, so time-outs stretch under load.
func (t *Timeouts) Observe(node string, sample time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	sample = min(sample, maxRoundTrip)
	last, known := t.trips[node]
	samples := append(last.samples[max(len(last.samples)-keptSamples+1, 0):], sample)
	if known {
		sample = (last.length + sample) / 2
	}
	t.trips[node] = roundTrip{sample, time.Now(), samples}
}

// Distance returns the shortest recent round trip to a node, which is the
// network's part of them all. It is zero if there has been none.
func (t *Timeouts) Distance(node string) time.Duration {
	t.mu.Lock()
	defer t.mu.Unlock()
	if trip, known := t.trips[node]; known {
		return slices.Min(trip.samples)
	}
	return 0
}

// RoundTrip returns that to the furthest peer.
func (t *Timeouts) RoundTrip() (longest time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for node, trip := range t.trips {
		if time.Since(trip.measured) > roundTripLife {
			delete(t.trips, node)
		} else {
			longest = max(longest, trip.length)
		}
	}
	return longest
}

// WithDial lengthens d by the time that it takes to dial a peer and ask it once.
func (t *Timeouts) WithDial(d time.Duration) time.Duration {
	return d + (dialTrips+1)*t.RoundTrip()
}

// Silence is how long a leader's pings may stay away.
func (t *Timeouts) Silence() time.Duration { return t.failure + t.RoundTrip() }

// Raft is for Raft's own timers, which are the last resort: see package failover. They
// cannot follow the round trip, because one of them is fixed while Raft runs.
func (t *Timeouts) Raft() time.Duration { return max(5*MinExchange, 4*t.failure) }

// Handshake bounds the opening of a connection between nodes.
func (t *Timeouts) Handshake() time.Duration { return t.WithDial(max(MinExchange, t.failure)) }

// Stall is how long a commit or a Raft message may make no progress.
func (t *Timeouts) Stall() time.Duration { return t.WithDial(max(MinExchange, 2*t.failure)) }

// Read is how long a node tries to catch up before it says that it cannot.
func (t *Timeouts) Read() time.Duration { return t.WithDial(max(MinRead, t.failure)) }

// Query bounds a call that a peer answers from memory.
func (t *Timeouts) Query() time.Duration { return t.WithDial(MinRead) }
