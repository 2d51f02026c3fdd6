package term

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/fsm"
	"github.com/quorlock/quorlock/locks"
)

var fullFence = DefaultLease + locks.Drift(DefaultLease)

func TestFenceRunsFromTheLastArrival(t *testing.T) {
	s := newStage(t)
	old := s.elect()
	old.takeLease()
	old.pass(100 * ms)

	l := s.start(50 * ms) // its own lease is beside the point
	c := l.attach()
	c.lock("a", 0)
	l.pass(fullFence - 100*ms - 1)
	l.sync()
	c.hearsNothing()

	l.pass(1)
	l.sync()
	c.hears(locks.Granted)
}

func TestTermGrantsNothingBeforeItsFirstCommit(t *testing.T) {
	l := newStage(t).start(0)
	l.pass(time.Minute)
	l.propose()
	require.True(t, l.term.Fenced())
	l.term.Commit()
	require.False(t, l.term.Fenced())
}

func TestFencedLeaderPassesTheFenceOn(t *testing.T) {
	s := newStage(t)
	s.elect().takeLease()

	second := s.start(50 * ms)
	require.Equal(t, DefaultLease, second.sync().Lease)
	second.term.Retire()
	require.Equal(t, DefaultLease, second.sync().Lease)

	third := s.elect()
	require.True(t, third.term.Fenced())
	third.pass(fullFence)
	require.Zero(t, third.sync().Lease)
}

func TestNothingExpiresBehindTheFence(t *testing.T) {
	s := newStage(t)
	old := s.elect()
	old.attach().do(locks.Request{Op: locks.OpAcquire, Names: []string{"a"}, TTL: 50 * ms})
	old.takeLease()

	l := s.elect()
	l.pass(fullFence - 1)
	l.sync()
	require.Equal(t, 1, s.state.Summary().Holds, "the old leader may have extended it")
	l.pass(1)
	l.sync()
	require.Zero(t, s.state.Summary().Holds)
}

func TestClusterTimeStandsStillWithoutALeader(t *testing.T) {
	s := newStage(t)
	old := s.elect()
	old.pass(time.Second)
	logged := old.sync().Time
	old.pass(time.Hour)

	l := s.elect()
	require.Equal(t, logged, l.term.Now())
	l.pass(5 * ms)
	require.Equal(t, logged.Add(5*ms), l.term.Now())
}

func TestTimeIsLoggedOnlyWhileADeadlineRuns(t *testing.T) {
	l := newStage(t).elect()
	l.pass(time.Minute)
	require.Nil(t, l.term.Cut())

	l.attach()
	require.Equal(t, l.now+Instant(timeStep), l.term.Next())
}

func TestBatchOfAnEarlierEpochIsRefused(t *testing.T) {
	s := newStage(t)
	old := s.elect()
	old.term.Sync()
	stale := old.term.Cut()
	s.elect()
	require.ErrorIs(t, s.state.Apply(stale.Encode()), fsm.ErrRefused)
}

func TestEpochThatMissedALateBatchIsRefused(t *testing.T) {
	s := newStage(t)
	old := s.elect()
	l := s.start(0)
	old.takeLease()
	l.term.Sync()
	require.ErrorIs(t, s.state.Apply(l.term.Cut().Encode()), fsm.ErrRefused)
}
