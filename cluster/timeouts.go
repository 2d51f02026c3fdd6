package cluster

import (
	"sync"
	"time"
)

const (
	// leastTimeout is the floor of the time-outs that end an exchange with a peer or a disk.
	leastTimeout = 2 * time.Second
	// leastReadTimeout is the floor of the time that a node spends on catching up for a read.
	leastReadTimeout = time.Second
	// redialPause is the time between tries at a peer that is away.
	redialPause = 50 * time.Millisecond
	// dialTrips is the round trips in a secured dial: TCP, TLS, the token and the greeting.
	dialTrips = 4
	// maxRoundTrip keeps a process that was frozen from passing for a distant one.
	maxRoundTrip = time.Second
	// roundTripLife is how long a measurement counts. Gossip repeats it every few seconds.
	roundTripLife = time.Minute
)

// timeouts derives a node's time-outs from its failure timeout and from the
// round trip to its furthest peer. None of them bears on safety.
type timeouts struct {
	failure time.Duration

	mu    sync.Mutex
	trips map[string]roundTrip // by node name
}

type roundTrip struct {
	length   time.Duration
	measured time.Time
}

// observe takes a measurement, which counts by half. It includes the time that
// either node is too busy to answer, so time-outs stretch under load.
func (t *timeouts) observe(node string, sample time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.trips == nil {
		t.trips = make(map[string]roundTrip)
	}
	sample = min(sample, maxRoundTrip)
	if last, known := t.trips[node]; known {
		sample = (last.length + sample) / 2
	}
	t.trips[node] = roundTrip{sample, time.Now()}
}

// roundTrip returns that to the furthest peer.
func (t *timeouts) roundTrip() (longest time.Duration) {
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

// withDial lengthens d by the time that it takes to dial a peer and ask it once.
func (t *timeouts) withDial(d time.Duration) time.Duration {
	return d + (dialTrips+1)*t.roundTrip()
}

// silence is how long a leader's beats may stay away.
func (t *timeouts) silence() time.Duration { return t.failure + t.roundTrip() }

// raft is for Raft's own timers, which are the last resort: see election.go. They
// cannot follow the round trip, because one of them is fixed while Raft runs.
func (t *timeouts) raft() time.Duration { return max(5*leastTimeout, 4*t.failure) }

// handshake bounds the opening of a connection between nodes.
func (t *timeouts) handshake() time.Duration { return t.withDial(max(leastTimeout, t.failure)) }

// stall is how long a commit or a Raft message may make no progress.
func (t *timeouts) stall() time.Duration { return t.withDial(max(leastTimeout, 2*t.failure)) }

// read is how long a node tries to catch up before it says that it cannot.
func (t *timeouts) read() time.Duration { return t.withDial(max(leastReadTimeout, t.failure)) }

// query bounds a call that a peer answers from memory.
func (t *timeouts) query() time.Duration { return t.withDial(leastReadTimeout) }
