package term

import (
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"
)

// answer has n durable requests answered by one commit that takes 2 ms.
func (c *client) answer(n int) {
	c.ask(n)
	c.pass(8 * ms) // the longest that a batch can wait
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
	for range 2 * minGroup {
		c.ask(1)
		require.False(t, c.due())
		c.pass(ms / 2)
	}
	require.True(t, c.due(), "four commits' time is the most")
	c.propose()
	c.pass(2 * ms)
	c.term.Commit()
	c.ask(1)
	require.True(t, c.due())
}
