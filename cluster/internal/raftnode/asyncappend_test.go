package raftnode

import (
	"testing"

	"github.com/hashicorp/raft"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
)

func TestAnEntryIsSentWhileTheLeaderWritesItAndCommitsOnlyAfter(t *testing.T) {
	t.Parallel()
	n, follower, other := startCluster(t)
	other.stop() // so the quorum needs the leader's disk
	before, resume := n.raft.CommitIndex(), n.disk.Stall(t)
	batch, _ := nextBatch(n.State(), 1)
	proposed := n.raft.Apply(batch, 0)
	testkit.Eventually(t, "the follower has the entry", func() bool { return follower.raft.LastIndex() > before })
	for range 10 { // round trips that begin after the follower's acknowledgement
		require.NoError(t, n.raft.VerifyLeader().Error())
	}
	require.Equal(t, before, n.raft.CommitIndex())
	resume()
	require.NoError(t, proposed.Error())
}

func TestALoneVoterWritesAnEntryBeforeRaftCountsIt(t *testing.T) {
	t.Parallel()
	n := newSetup(t, "n0/x").mustStart(t)
	_, err := n.Bootstrap(t.Context(), []raft.ServerID{n.id})
	require.NoError(t, err)
	testkit.Eventually(t, "it leads", n.IsLeader)
	require.NoError(t, n.Reconfigure(t.Context(), AddLearner, "n1/x"))

	n.disk.Stall(t)
	batch, _ := nextBatch(n.State(), 1)
	n.raft.Apply(batch, 0)
	testkit.Eventually(t, "it waits for its disk", func() bool { return n.disk.Waiting() > 0 })
	require.Nil(t, n.storage.appending.Load(), "no acknowledgement would hold the commit back")
}
