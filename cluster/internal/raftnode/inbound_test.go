package raftnode

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/hashicorp/raft"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
)

// deposedLeader returns a node whose log ends in three entries that no other
// has, with the last entry that committed and the id of its successor.
func deposedLeader(t *testing.T) (n testNode, common EntryID, successor raft.ServerID) {
	n, first, second := startCluster(t)
	common = EntryID{Index: n.raft.LastIndex(), Term: n.raft.CurrentTerm()}
	first.stop()
	second.stop()
	for range 3 {
		n.raft.Barrier(0)
	}
	testkit.Eventually(t, "it has three more entries", func() bool { return n.raft.LastIndex() == common.Index+3 })
	return n, common, first.id
}

func TestAFollowerCommitsNoFurtherThanItsLeaderHasChecked(t *testing.T) {
	t.Parallel()
	n, common, successor := deposedLeader(t)
	resp, err := n.receiveEntries(&raft.AppendEntriesRequest{
		RPCHeader: header(successor), Term: common.Term + 1,
		PrevLogEntry: common.Index, PrevLogTerm: common.Term, LeaderCommitIndex: common.Index + 1,
	})
	require.NoError(t, err)
	require.True(t, resp.Success)
	require.Equal(t, common.Index, n.raft.CommitIndex(), "it has committed an entry of its own")
}

func TestASnapshotReplacesAStaleSuffixWhereverItEnds(t *testing.T) {
	t.Parallel()
	for _, past := range []uint64{1, 3, 5} { // inside the suffix, at its end, and beyond
		t.Run(fmt.Sprint(past), func(t *testing.T) {
			t.Parallel()
			n, common, successor := deposedLeader(t)
			covers := EntryID{Index: common.Index + past, Term: common.Term + 1}
			var state bytes.Buffer
			require.NoError(t, n.State().View().Snapshot(&state))
			var installed raft.InstallSnapshotResponse
			require.NoError(t, n.transport.NetworkTransport.InstallSnapshot(n.id, raft.ServerAddress(n.id), &raft.InstallSnapshotRequest{
				RPCHeader: header(successor), SnapshotVersion: raft.SnapshotVersionMax, Term: covers.Term,
				LastLogIndex: covers.Index, LastLogTerm: covers.Term, Size: int64(state.Len()),
				Configuration: raft.EncodeConfiguration(n.raft.GetConfiguration().Configuration()), ConfigurationIndex: 1,
			}, &installed, &state))
			require.True(t, installed.Success)

			next := covers.Index + 1
			resp, err := n.receiveEntries(&raft.AppendEntriesRequest{
				RPCHeader: header(successor), Term: covers.Term, PrevLogEntry: covers.Index, PrevLogTerm: covers.Term,
				Entries: []*raft.Log{{Index: next, Term: covers.Term, Type: raft.LogNoop}}, LeaderCommitIndex: next,
			})
			require.NoError(t, err)
			require.True(t, resp.Success, "the leader would send the snapshot again")

			first, err := n.storage.FirstIndex()
			require.NoError(t, err)
			require.Equal(t, next, first, "it keeps entries that never committed")
			require.Equal(t, next, n.restart(t).raft.LastIndex())
		})
	}
}

func TestAFollowerThatHasLostItsLeaderHearsRaftsOwnCandidates(t *testing.T) {
	t.Parallel()
	leader, voter, candidate := startCluster(t)
	last := voter.LastEntry()
	preVote := func() bool {
		var resp raft.RequestPreVoteResponse
		require.NoError(t, voter.transport.RequestPreVote(voter.id, raft.ServerAddress(voter.id), &raft.RequestPreVoteRequest{
			RPCHeader: header(candidate.id), Term: last.Term + 1, LastLogIndex: last.Index + 1000, LastLogTerm: last.Term,
		}, &resp))
		return resp.Granted
	}
	require.False(t, preVote(), "a healthy leader would be deposed")
	leader.stop()
	voter.SetLeaderLost(last.Term)
	require.True(t, preVote())
}
