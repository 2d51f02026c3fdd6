package term

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/fsm"
	"github.com/quorlock/quorlock/locks"
)

// distant returns a client of a leader whose last commit took 80 ms.
func distant(t *testing.T, window int) *client {
	c := newStage(t).elect().attach()
	c.term.SetWindow(window)
	c.answerAfter80ms()
	return c
}

func (c *client) answerAfter80ms() {
	c.ask(1)
	c.propose()
	c.pass(80 * ms)
	c.term.Commit()
	c.hears(locks.Granted)
}

func TestBatchesLeaveEvenlySpacedUntilTheWindowIsFull(t *testing.T) {
	c := distant(t, 4)
	c.ask(1)
	c.propose()
	for range 3 {
		c.ask(1)
		c.pass(20*ms - 1)
		require.False(t, c.due())
		c.pass(1)
		c.propose()
	}
	c.ask(1)
	c.pass(40 * ms)
	require.False(t, c.due())
	c.term.Commit()
	c.ask(1) // the client that it has answered
	require.True(t, c.due())
}

func TestEachReplyWaitsForItsOwnBatch(t *testing.T) {
	c := distant(t, 4)
	var asked []locks.RequestID
	for range 4 {
		c.ask(1)
		c.pass(20 * ms)
		c.propose()
		asked = append(asked, c.lastID)
	}
	c.hearsNothing()
	for _, id := range asked {
		c.term.Commit()
		m := c.hears(locks.Granted)
		require.Equal(t, id, m.ID)
		require.Equal(t, c.term.Committed(), m.Committed)
	}
}

func TestALargeBatchClosesTheWindow(t *testing.T) {
	c := distant(t, 4)
	c.do(locks.Request{Op: locks.OpStore, Names: []string{"large"}, Data: strings.Repeat("x", windowBytes)})
	c.propose()
	c.ask(1)
	c.pass(60 * ms)
	require.False(t, c.due())
	c.term.Commit()
	c.ask(1) // the client that it has answered
	require.True(t, c.due())
}

func TestABrokenHoldPassesOnOnlyWithItsOwnBatch(t *testing.T) {
	c := distant(t, 4)
	c.lock("a", 0)
	c.sync()
	c.take()
	c.lock("a", 0)
	c.term.Sync()
	c.propose()
	c.term.Table().Break("a", 0)
	c.pass(20 * ms)
	c.propose()

	c.term.Commit()
	require.False(t, c.term.Table().Dirty(), "the waiter was granted at an earlier batch's commit")
	c.term.Commit()
	require.True(t, c.term.Table().Dirty())
}

func TestOnlyBatchesSinceTheLeaseWasLastGivenUpRenewIt(t *testing.T) {
	c := distant(t, 4)
	next := func() bool {
		c.term.Sync()
		c.pass(20 * ms)
		return c.propose().Lease > 0
	}
	c.lock("a", locks.Fast)
	require.True(t, next())
	c.term.giveUpLease()
	require.False(t, next())
	c.lock("b", locks.Fast)
	require.True(t, next())

	for range 2 {
		c.term.Commit()
		require.False(t, c.leased(), "a successor's log may end with the batch that says no lease")
	}
	c.term.Commit()
	require.True(t, c.leased())
}

func TestTheFirstBatchCarriesAClientThatWasWaitingToAttach(t *testing.T) {
	l := newStage(t).start(0)
	require.Nil(t, l.term.Cut())
	require.Equal(t, locks.Seq(1), l.term.Sync())
	l.propose()

	idle := newStage(t).start(0)
	idle.pass(20 * ms)
	idle.propose()
}

func TestNoBatchFollowsAnotherTermsFirstOfTheSameEpoch(t *testing.T) {
	s := newStage(t)
	winner, loser := s.start(0), s.start(0)
	winner.sync()
	loser.term.SetWindow(4)
	for range 2 {
		loser.term.Sync()
		if b := loser.term.Cut(); b != nil {
			require.ErrorIs(t, s.state.Apply(b.Encode()), fsm.ErrRefused, "batch %v", b.Position)
		}
	}
}

func TestAFastGrantNamesItsOwnBatchHoweverManyAreInFlight(t *testing.T) {
	c := newStage(t).elect().attach()
	c.takeLease()
	c.term.SetWindow(1000)
	for c.term.Sync(); c.due(); c.term.Sync() {
		c.propose()
	}
	c.lock("a", locks.Fast)
	require.Equal(t, c.term.Sync(), c.hears(locks.Granted).Batch)
}
