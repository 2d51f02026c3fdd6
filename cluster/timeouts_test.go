package cluster

import (
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

func TestTimeoutsFollowTheFailureTimeoutAndTheRoundTrip(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const trip = 100 * time.Millisecond
		usual, patient, far := &timeouts{failure: 350 * time.Millisecond}, &timeouts{failure: 10 * time.Second}, &timeouts{}
		far.observe("near", time.Millisecond)
		far.observe("far", trip)
		for _, timeout := range []func(*timeouts) time.Duration{(*timeouts).handshake, (*timeouts).stall, (*timeouts).read} {
			require.GreaterOrEqual(t, timeout(usual), time.Second)
			require.GreaterOrEqual(t, timeout(patient), patient.failure)
			require.Greater(t, timeout(far), timeout(usual)+dialTrips*trip)
		}

		far.observe("far", 9*trip)
		require.Equal(t, 5*trip, far.roundTrip(), "one slow answer counts by half")
		far.observe("far", time.Hour)
		require.Less(t, far.roundTrip(), maxRoundTrip)
		require.Greater(t, usual.raft(), usual.stall()+(dialTrips+1)*maxRoundTrip, "Raft's timers must be the last resort")
		time.Sleep(2 * roundTripLife)
		require.Zero(t, far.roundTrip(), "a node that has left counts no more")
	})
}

func TestALeaderWaitsForItsDiskAsLongAsTheFailureTimeoutSays(t *testing.T) {
	t.Parallel()
	var clock atomic.Int64
	n := startNode(t, Config{ID: "n1", FailureTimeout: time.Minute, Faults: Faults{Clock: func() time.Duration { return time.Duration(clock.Load()) }}})
	eventually(t, "it commits", func() bool { return n.commit(t.Context()) == nil })
	n.disk.stall(t)
	go func() { _ = n.commit(t.Context()) }()
	eventually(t, "it owes a commit", func() bool { return n.owedSince.Load() != 0 })

	clock.Add(int64(time.Minute))
	require.False(t, n.stalled())
	clock.Add(int64(10 * time.Minute))
	require.True(t, n.stalled())
}
