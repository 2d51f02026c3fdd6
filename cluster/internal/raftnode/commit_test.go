package raftnode

import (
	"bytes"
	"context"
	"io"
	"testing"
	"time"

	"github.com/hashicorp/raft"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/cluster/term"
	"github.com/quorlock/quorlock/cluster/testkit"
)

func TestALeaderWaitsForItsDiskAsLongAsTheFailureTimeoutSays(t *testing.T) {
	t.Parallel()
	n, _, _ := startCluster(t)
	n.disk.Stall(t)
	batch, _ := nextBatch(n.State(), 1)
	n.Propose(batch)
	testkit.Eventually(t, "it waits for its disk", func() bool { return n.disk.Waiting() > 0 })

	n.clock.Add(int64(slowTimers))
	require.False(t, n.Stalled())
	n.clock.Add(int64(10 * slowTimers))
	require.True(t, n.Stalled())
}

func TestOnlyAFollowersProgressPutsOffAStall(t *testing.T) {
	t.Parallel()
	n := newSetup(t, "n0/x").mustStart(t)
	stall := int64(n.cfg.Timeouts.Stall())
	_, err := n.Propose(nil)()
	require.ErrorIs(t, err, raft.ErrNotLeader)
	n.clock.Add(2 * stall)
	require.True(t, n.Stalled(), "a proposal that Raft refuses is no commit")
	n.noteProgress()
	require.False(t, n.Stalled())

	resume, written := n.disk.Stall(t), make(chan error)
	go func() { written <- n.storage.Set([]byte("key"), nil) }()
	testkit.Eventually(t, "it waits for its disk", func() bool { return n.disk.Waiting() > 0 })
	n.clock.Add(2 * stall)
	n.noteProgress()
	require.True(t, n.Stalled(), "followers cannot make up for the leader's own disk")
	resume()
	require.NoError(t, <-written)

	stalledAtBegin := make(chan bool, 1)
	go n.WatchLeadership(func(context.Context, Leadership) { stalledAtBegin <- n.Stalled() })
	require.False(t, <-stalledAtBegin, "a new leadership inherits the last one's stall")
}

// The fence counts from LastArrival, so one that is too early lets two leaders grant at once.
func TestABatchASnapshotAndARestartEachCountAsAnArrival(t *testing.T) {
	t.Parallel()
	leader, n, _ := startCluster(t)
	arrivedNow := func() bool { return int64(n.LastArrival()) == n.clock.Load() }

	n.clock.Add(1)
	require.NoError(t, leader.raft.Barrier(0).Error())
	testkit.Eventually(t, "it has the barrier", func() bool { return n.LastEntry() == leader.LastEntry() })
	require.False(t, arrivedNow(), "a new leader's own first entry would lengthen its fence")

	batch, position := nextBatch(leader.State(), 1)
	_, err := leader.Propose(batch)()
	require.NoError(t, err)
	require.NoError(t, n.AwaitApplied(t.Context(), position))
	require.True(t, arrivedNow(), "a batch")

	leader.stop()
	n.clock.Add(1)
	var state bytes.Buffer
	require.NoError(t, n.State().View().Snapshot(&state))
	require.NoError(t, n.fsm.Restore(io.NopCloser(&state)))
	require.True(t, arrivedNow(), "a snapshot")

	n.clock.Add(1)
	n = n.restart(t)
	require.True(t, arrivedNow(), "a restart")
}

func TestANewLeaderWaitsForTheBatchesInItsLogAndForNothingElse(t *testing.T) {
	t.Parallel()
	n, first, second := startCluster(t)
	resume := first.disk.Stall(t)
	second.stop()
	last := n.raft.LastIndex()
	n.raft.Barrier(0)
	testkit.Eventually(t, "it has the entry", func() bool { return n.raft.LastIndex() == last+1 })
	require.NoError(t, n.AwaitOwnLog(t.Context()))

	batch, position := nextBatch(n.State(), 1)
	n.Propose(batch)
	n.raft.Barrier(0)
	testkit.Eventually(t, "it has both", func() bool { return n.raft.LastIndex() == last+3 })
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	require.ErrorIs(t, n.AwaitOwnLog(ended), context.Canceled)
	resume()
	require.NoError(t, n.AwaitOwnLog(t.Context()))
	require.Equal(t, position, n.State().Summary().Position)
}

func TestACommitPutsOffTheStallOfTheBatchesBehindIt(t *testing.T) {
	var p pendingCommit
	now := term.Instant(1)
	clock := func() term.Instant { return now }
	first, second := p.begin(clock), p.begin(clock)
	now = 5
	first()
	require.EqualValues(t, 5, p.since.Load())
	second()
	require.Zero(t, p.since.Load())
}

func TestTheQuorumsDistanceIsThatOfTheNearerFollower(t *testing.T) {
	t.Parallel()
	n, near, far := startCluster(t)
	testkit.Eventually(t, "both are measured", func() bool {
		for range 10 { // so that no real measurement is left
			n.cfg.Timeouts.Observe(identity.Name(near.id), 200*time.Millisecond)
			n.cfg.Timeouts.Observe(identity.Name(far.id), 700*time.Millisecond)
		}
		return n.QuorumDistance() == 200*time.Millisecond
	})
}
