package term

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/fastpath"
	"github.com/quorlock/quorlock/locks"
)

func TestDurableReplyWaitsForItsOwnBatch(t *testing.T) {
	l := newStage(t).elect()
	c := l.attach()
	l.takeLease()
	l.term.Sync()
	l.propose()

	c.lock("a", 0)
	require.Nil(t, l.term.Cut(), "one batch flies at a time")
	l.term.Commit()
	c.hearsNothing()

	l.propose()
	c.hearsNothing()
	c.wakes = 0
	l.term.Commit()
	m := c.hears(locks.Granted)
	require.Equal(t, m.Committed, m.Batch)
	require.Positive(t, c.wakes)
}

func TestExpiredLockGoesOnOnlyAfterTheCommit(t *testing.T) {
	l := newStage(t).elect()
	holder, waiter := l.attach(), l.attach()
	holder.do(locks.Request{Op: locks.OpAcquire, Names: []string{"a"}, TTL: 50 * ms})
	l.takeLease()
	waiter.lock("a", locks.Fast)
	waiter.hears(locks.Queued)

	l.pass(50 * ms)
	l.propose()
	waiter.hearsNothing()
	l.term.Commit()
	waiter.hears(locks.Granted)
}

func TestCycleBetweenBatchesLeavesNoRecordAndNoNotice(t *testing.T) {
	l := newStage(t).elect()
	c := l.attach()
	l.takeLease()
	c.lock("a", locks.Fast)
	c.do(locks.Request{Op: locks.OpRelease, Flags: locks.Fast, Claim: c.hears(locks.Granted).Claim})
	c.hears(locks.OK)

	b := l.sync()
	require.Empty(t, b.Put)
	require.Empty(t, b.Deleted)
	c.hearsNothing()
}

func TestNewLinkSilencesTheOld(t *testing.T) {
	l := newStage(t).elect()
	old := l.attach()
	old.lock("a", 0)
	c := l.resume(old.link.Session())
	require.True(t, old.link.Closed())
	old.hearsNothing()

	old.lock("b", 0)
	old.link.Close()
	c.lastID = old.lastID
	c.lock("b", 0)
	l.sync()
	c.hears(locks.Granted)
	require.Equal(t, 1, l.state.Summary().Holds)
}

// clog makes the leader hold for the client at least that many bytes.
func (c *client) clog(bytes int) {
	r := locks.Result{Status: locks.Signal, Timing: locks.AtOnce, Data: strings.Repeat("x", locks.MaxValue)}
	for range bytes/len(r.Data) + 1 {
		c.link.Deliver(&r)
	}
}

func TestCongestedLinkStillHearsOfTheCommit(t *testing.T) {
	l := newStage(t).elect()
	c := l.attach()
	l.takeLease()
	c.lock("a", locks.Fast)
	c.clog(congestedBytes)
	require.True(t, c.link.Congested())

	l.sync()
	all := c.take()
	require.Equal(t, all[0].Batch, all[len(all)-1].Committed)
	require.False(t, c.link.Congested())
}

func TestLinkThatIsNeverReadEndsAndKeepsItsHolds(t *testing.T) {
	l := newStage(t).elect()
	c := l.attach()
	c.lock("a", 0)
	c.clog(maxUnsentBytes)
	require.True(t, c.link.Closed())
	require.Zero(t, c.link.Unsent())

	c.link.Close()
	l.sync()
	require.Equal(t, 1, l.state.Summary().Holds)
}

func TestUncontendedCycleAllocatesNothing(t *testing.T) {
	l := newStage(t).elect()
	c := l.attach()
	l.takeLease()
	c.lock("a", locks.Fast)
	m := c.hears(locks.Granted)

	var out []byte
	var req locks.Request
	word, id, granted := m.Lock, c.lastID, 0
	turn := func() {
		l.term.Advance(l.now)
		id++
		req.ID, req.Flags = id, locks.Fast
		c.link.Do(&req)
		out = c.link.Take(out)
		l.term.Next()
		if fastpath.ParseCompletion(out, &m) == nil && m.Status == locks.Granted {
			granted++
		}
	}
	const cycles = 1000
	require.Zero(t, testing.AllocsPerRun(1, func() { // one run, so that no average hides a stray one
		for range cycles {
			req = locks.Request{Op: locks.OpRelease, Claim: m.Claim}
			turn()
			req = locks.Request{Op: locks.OpAcquire, Lock: word}
			turn()
		}
	}))
	require.Equal(t, 2*cycles, granted) // AllocsPerRun warms up with one more
}
