package term

import (
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// answer has n durable requests answered by one commit that takes 2 ms.
func (c *client) answer(n int) {
	c.ask(n)
	c.pass(groupLimit)
	c.propose()
	c.pass(2 * ms)
	c.term.Commit()
	require.Len(c, c.take(), n)
}

func (c *client) ask(n int) {
	for range n {
		c.lock(strconv.Itoa(int(c.lastID)), 0)
	}
}

func (c *client) due() bool { return c.term.Next() <= c.now }

func TestABatchWaitsForTheGroupThatWasJustAnswered(t *testing.T) {
	c := newStage(t).elect().attach()
	c.answer(minGroup)
	for range minGroup - 1 {
		c.pass(ms / 2)
		c.ask(1)
		require.False(t, c.due())
	}
	c.ask(1)
	require.True(t, c.due())
}

func TestABatchDoesNotWaitForAFew(t *testing.T) {
	c := newStage(t).elect().attach()
	c.answer(minGroup - 1)
	c.ask(1)
	require.True(t, c.due())
}

func TestAfterASlowCommitABatchWaitsEvenForOne(t *testing.T) {
	c := newStage(t).elect().attach()
	c.ask(1)
	c.propose()
	c.ask(1)
	c.pass(slowCommit)
	c.term.Commit()
	require.False(t, c.due())
	c.ask(1)
	require.True(t, c.due())
}

func TestAGapEndsTheWaitForAGroup(t *testing.T) {
	c := newStage(t).elect().attach()
	c.answer(minGroup)
	c.ask(1)
	c.pass(ms - 1)
	require.False(t, c.due())
	c.pass(1)
	require.True(t, c.due())
}

func TestAfterWaitingInVainBatchesLeaveAtOnce(t *testing.T) {
	c := newStage(t).elect().attach()
	c.answer(100)
	for range groupLimit / (ms / 2) {
		c.ask(1)
		require.False(t, c.due())
		c.pass(ms / 2)
	}
	require.True(t, c.due())
	c.propose()
	c.pass(2 * ms)
	c.term.Commit()
	c.ask(1)
	require.True(t, c.due())
}

func TestASteadyFlowOfUnrelatedRequestsSeldomWaits(t *testing.T) {
	const every, perCommit = 50 * time.Microsecond, 10
	c := newStage(t).elect().attach()
	arrive := func() {
		c.pass(every)
		c.ask(1)
	}
	arrive()
	batches, waited := 200, 0
	for range batches {
		for ; !c.due(); waited++ {
			arrive()
		}
		c.propose()
		for range perCommit {
			arrive()
		}
		c.term.Commit()
	}
	require.Less(t, waited, batches*perCommit/4)
}
