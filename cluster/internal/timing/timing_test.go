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
