package session

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/locks"
)

func TestClientGivesUpBeforeALeaderWhoseClockIsFast(t *testing.T) {
	var c clock
	c.observe(0, 0)
	for _, d := range []time.Duration{ms, time.Second, 24 * time.Hour} {
		require.Less(t, c.local(locks.Time(d)), Instant(d*100/101))
	}
}

func TestClockAtItsExtremes(t *testing.T) {
	var c clock
	require.Equal(t, longAgo, c.local(locks.Forever), "with no reading, nothing is believed")
	c.observe(5, 100)
	require.Equal(t, longAgo, c.local(99))
	require.Equal(t, never, c.local(locks.Forever))
}

func TestSlowRenewalShortensNoHold(t *testing.T) {
	s := newStage(t)
	r := grant(7, 70)
	r.Deadline = s.time.Add(5 * time.Second)
	h, _ := s.hold(0, r)
	before := s.Expiry(h)

	s.pass(time.Second)
	sent := s.now
	s.pass(time.Second)
	s.Renewed(sent, s.time, s.time.Add(sessionTTL))
	require.Equal(t, before, s.Expiry(h))
}

func TestElectionDoesNotUseUpAHold(t *testing.T) {
	s := newStage(t)
	r := grant(7, 70)
	r.Deadline = s.time.Add(5 * time.Second)
	h, id := s.hold(0, r)

	s.now += Instant(time.Second)
	s.failOver(id, r)
	require.Equal(t, s.within(5*time.Second), s.Expiry(h))
}

func TestHoldEndsWithItsSessionForGood(t *testing.T) {
	s := newStage(t)
	h, _ := s.hold(0, grant(7, 70))
	end := s.within(sessionTTL)
	require.True(t, s.Check(h, end-1))
	require.False(t, s.Check(h, end))

	s.Renewed(end-1, s.time.Add(sessionTTL/2), s.time.Add(2*sessionTTL))
	require.False(t, s.Check(h, end))
	s.releases(70)
	s.settled(0)
}

func TestDetachedHoldLivesByItsTTLAndIsLeftToIt(t *testing.T) {
	s := newStage(t)
	r := grant(7, 70)
	r.Deadline = s.time.Add(time.Minute)
	h, _ := s.hold(locks.Detached, r)
	require.True(t, s.Check(h, s.within(time.Minute)-1))
	require.False(t, s.Check(h, s.within(time.Minute)))
	s.settled(0)
}

func TestHoldThatGoesWithItsConnectionEndsWithinTheGrace(t *testing.T) {
	s := newStage(t)
	h, id := s.hold(locks.OnDisconnect, grant(7, 70))
	changes, lost := 0, s.now
	h.OnChange = func() { changes++ }
	s.Detached(s.now)
	require.Equal(t, 1, changes)

	s.pass(100 * ms)
	s.attach(id) // an attachment that never resumes buys no time
	s.Detached(s.now)
	require.Less(t, s.Expiry(h), lost+Instant(locks.DisconnectGrace))

	s.failOver(id, grant(7, 71))
	require.Equal(t, s.SessionExpiry(), s.Expiry(h))
}

func TestWaiterThatGoesWithItsConnectionMayBeGrantedAfterALongElection(t *testing.T) {
	s := newStage(t)
	c, id := s.ask(locks.OnDisconnect, locks.WaitForever)
	s.Detached(s.now)
	s.now += Instant(2 * locks.DisconnectGrace)
	s.failOver(id, grant(7, 70))
	require.Equal(t, Live, c.Failure)
	require.True(t, s.Check(c.Makes, s.now))
}
