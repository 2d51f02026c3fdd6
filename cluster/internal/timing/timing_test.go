package timing

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"
)

func TestTimeoutsFollowTheFailureTimeoutAndTheRoundTrip(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const trip = 100 * time.Millisecond
		usual, patient, far := New(350*time.Millisecond), New(10*time.Second), New(0)
		far.Observe("near", time.Millisecond)
		far.Observe("far", trip)
		for _, timeout := range []func(*Timeouts) time.Duration{(*Timeouts).Handshake, (*Timeouts).Stall, (*Timeouts).Read} {
			require.GreaterOrEqual(t, timeout(usual), time.Second)
			require.GreaterOrEqual(t, timeout(patient), patient.failure)
			require.Greater(t, timeout(far), timeout(usual)+dialTrips*trip)
		}

		far.Observe("far", 9*trip)
		require.Equal(t, 5*trip, far.RoundTrip(), "one slow answer counts by half")
		far.Observe("far", time.Hour)
		require.Less(t, far.RoundTrip(), maxRoundTrip)
		require.Greater(t, usual.Raft(), usual.Stall()+(dialTrips+1)*maxRoundTrip, "Raft's timers must be the last resort")
		time.Sleep(2 * roundTripLife)
		require.Zero(t, far.RoundTrip(), "a node that has left counts no more")
	})
}

func TestDistanceIsTheShortestRecentRoundTrip(t *testing.T) {
	timeouts := New(0)
	require.Zero(t, timeouts.Distance("n"))
	timeouts.Observe("n", time.Millisecond)
	for range keptSamples {
		require.Equal(t, time.Millisecond, timeouts.Distance("n"))
		timeouts.Observe("n", 70*time.Millisecond)
	}
	require.Equal(t, 70*time.Millisecond, timeouts.Distance("n"))
}

// A peer that takes one message at a time answers a full window in a round
// trip, or in the time that it needs for them all.
func TestAWindowFillsTheNetworkAndBuildsNoQueue(t *testing.T) {
	const ms = time.Millisecond
	for name, c := range map[string]struct {
		distance, work time.Duration
		want           int
	}{
		"one host":                {ms / 20, ms / 2, 1},
		"zones":                   {2 * ms, 800 * time.Microsecond, 3},
		"regions":                 {70 * ms, ms, MaxWindow},
		"regions, and slow disks": {70 * ms, 100 * ms, 1},
		"not yet measured":        {0, 70 * ms, 1},
	} {
		var w Window
		size := MaxWindow
		for range 100 {
			size = w.Observe(max(c.distance+c.work, time.Duration(size)*c.work), c.distance)
		}
		require.Equal(t, c.want, size, name)
	}
}
