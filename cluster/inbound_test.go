package cluster

import (
	"bytes"
	"context"
	"fmt"
	"testing"

	"github.com/hashicorp/raft"
	"github.com/stretchr/testify/require"
)

// deposedLeader returns a node whose log ends in three entries that no other
// has, with the last entry that committed and the id of its successor.
func deposedLeader(t *testing.T) (n testNode, common entryID, successor raft.ServerID) {
	n, first, second := startCluster(t)
	common = entryID{n.raft.LastIndex(), n.raft.CurrentTerm()}
	require.NoError(t, first.Close())
	require.NoError(t, second.Close())
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	go func() { _ = n.commit(ctx) }()
	eventually(t, "it has proposed a batch", func() bool { return n.raft.LastIndex() == common.index+1 })
	n.raft.Barrier(0)
	n.raft.Barrier(0)
	eventually(t, "it has three more entries", func() bool { return n.raft.LastIndex() == common.index+3 })
	return n, common, first.id
}

func TestAFollowerCommitsNoFurtherThanItsLeaderHasChecked(t *testing.T) {
	t.Parallel()
	n, common, successor := deposedLeader(t)
	resp, err := n.receiveEntries(&raft.AppendEntriesRequest{
		RPCHeader: header(successor), Term: common.term + 1,
		PrevLogEntry: common.index, PrevLogTerm: common.term, LeaderCommitIndex: common.index + 1,
	})
	require.NoError(t, err)
	require.True(t, resp.Success)
	require.Equal(t, common.index, n.raft.CommitIndex(), "it has committed an entry of its own")
}

func TestASnapshotReplacesAStaleSuffixWhereverItEnds(t *testing.T) {
	t.Parallel()
	for _, past := range []uint64{1, 3, 5} { // inside the suffix, at its end, and beyond
		t.Run(fmt.Sprint(past), func(t *testing.T) {
			t.Parallel()
			n, common, successor := deposedLeader(t)
			covers := entryID{common.index + past, common.term + 1}
			var state bytes.Buffer
			require.NoError(t, n.machine.state.View().Snapshot(&state))
			var installed raft.InstallSnapshotResponse
			require.NoError(t, n.transport.NetworkTransport.InstallSnapshot(n.id, raft.ServerAddress(n.id), &raft.InstallSnapshotRequest{
				RPCHeader: header(successor), SnapshotVersion: raft.SnapshotVersionMax, Term: covers.term,
				LastLogIndex: covers.index, LastLogTerm: covers.term, Size: int64(state.Len()),
				Configuration: raft.EncodeConfiguration(n.raft.GetConfiguration().Configuration()), ConfigurationIndex: 1,
			}, &installed, &state))
			require.True(t, installed.Success)

			next := covers.index + 1
			resp, err := n.receiveEntries(&raft.AppendEntriesRequest{
				RPCHeader: header(successor), Term: covers.term, PrevLogEntry: covers.index, PrevLogTerm: covers.term,
				Entries: []*raft.Log{{Index: next, Term: covers.term, Type: raft.LogNoop}}, LeaderCommitIndex: next,
			})
			require.NoError(t, err)
			require.True(t, resp.Success, "the leader would send the snapshot again")

			first, err := n.store.FirstIndex()
			require.NoError(t, err)
			require.Equal(t, next, first, "it keeps entries that never committed")
			require.Equal(t, next, n.restart(t).raft.LastIndex())
		})
	}
}
