package term

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/locks"
)

func TestFastRequestWithoutLeaseWaitsAndTakesOne(t *testing.T) {
	l := newStage(t).elect()
	c := l.attach()
	require.Zero(t, l.state.Summary().Lease)

	c.lock("a", locks.Fast)
	c.hearsNothing()
	require.Equal(t, DefaultLease, l.propose().Lease)
	require.False(t, l.leased(), "a proposal is no lease")
	l.term.Commit()
	c.hears(locks.Granted)

	c.lock("b", locks.Fast)
	c.hears(locks.Granted)
}

func TestCapCountsFromTheProposal(t *testing.T) {
	l := newStage(t).elect()
	c := l.attach()
	c.lock("a", locks.Fast)
	proposed := l.propose().Time
	l.pass(100 * ms)
	l.term.Commit()
	c.take()

	c.lock("b", locks.Fast)
	m := c.hears(locks.Granted)
	require.Equal(t, proposed.Add(DefaultLease-locks.Drift(DefaultLease)), m.Cap)
	require.Equal(t, m.Committed+1, m.Batch)
}

func TestGrantDuringAFlightBelongsToTheNextBatch(t *testing.T) {
	l := newStage(t).elect()
	c := l.attach()
	l.takeLease()
	l.term.Sync()
	inFlight := l.propose().Position.Seq

	c.lock("a", locks.Fast)
	require.Equal(t, inFlight+1, c.hears(locks.Granted).Batch)
	l.term.Commit()
	c.hearsNothing()
	l.sync()
	require.Equal(t, inFlight+1, c.hears(locks.Committed).Committed)
}

func TestLeaderThatCannotCommitStopsAnsweringFromMemory(t *testing.T) {
	l := newStage(t).elect()
	c := l.attach()
	l.takeLease()
	l.pass(140 * ms)
	c.lock("a", locks.Fast)
	c.hears(locks.Granted)

	l.pass(10 * ms)
	c.lock("b", locks.Fast)
	c.hearsNothing()
}

func TestLeaseIsKeptUntilFastRequestsStop(t *testing.T) {
	l := newStage(t).elect()
	l.takeLease()
	for began := l.now; ; l.term.Commit() {
		l.pass(time.Duration(l.term.Next() - l.now))
		if idle := time.Duration(l.now-began) >= leaseIdle; !idle {
			require.True(t, l.leased())
			require.Equal(t, DefaultLease, l.propose().Lease)
			continue
		}
		require.False(t, l.leased(), "it must stop before it says so")
		require.Zero(t, l.propose().Lease)
		return
	}
}

func TestRetiringVoidsTheRenewalInFlight(t *testing.T) {
	l := newStage(t).elect()
	c := l.attach()
	l.takeLease()
	l.term.Sync()
	l.propose()
	c.lock("a", locks.Fast)
	c.hears(locks.Granted)

	l.term.Retire()
	l.term.Commit()
	c.lock("b", locks.Fast)
	c.hearsNothing()
	require.Zero(t, l.sync().Lease)
	require.Equal(t, 2, l.state.Summary().Holds, "the batch that says so has all that was answered")
	require.False(t, l.elect().term.Fenced())
}

func TestShortLeaseCommitsSooner(t *testing.T) {
	for lease, delay := range map[time.Duration]time.Duration{60 * ms: 4 * ms, DefaultLease: 20 * ms, time.Minute: 20 * ms} {
		l := newStage(t).start(lease)
		c := l.attach()
		l.takeLease()
		c.lock("a", locks.Fast)
		require.Equal(t, l.now+Instant(delay), l.term.Next())
	}
}

func TestTheLeasesIntervalsFitTogether(t *testing.T) {
	l := lease{length: DefaultLease}
	require.Less(t, l.lazyDelay()+groupLimit, DefaultLease/2, "a fast grant must be proposed well before its cap")
	require.Less(t, DefaultLease, leaseIdle, "a lease must not be given up between two renewals")
}
