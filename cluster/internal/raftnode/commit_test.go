package raftnode

import (
	"bytes"
	"context"
	"io"
	"testing"

	"github.com/hashicorp/raft"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
)

func TestALeaderWaitsForItsDiskAsLongAsTheFailureTimeoutSays(t *testing.T) {
	t.Parallel()
	n, _, _ := startCluster(t)
	n.disk.Stall(t)
	go func() { _ = n.Barrier(t.Context()) }()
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
	_, err := n.Propose(nil)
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
	require.NoError(t, leader.Barrier(t.Context()))
	testkit.Eventually(t, "it has the barrier", func() bool { return n.LastEntry() == leader.LastEntry() })
	require.False(t, arrivedNow(), "a new leader's own barrier would lengthen its fence")

	batch, position := nextBatch(leader.State(), 1)
	_, err := leader.Propose(batch)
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
