package raftnode

import (
	"bytes"
	"testing"

	"github.com/hashicorp/raft"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
)

func TestAVoteIsNotLostOnAConnectionFromBeforeARestart(t *testing.T) {
	t.Parallel()
	_, candidate, voter := startCluster(t)
	ask := func() error {
		return candidate.transport.RequestVote(voter.id, raft.ServerAddress(voter.id),
			&raft.RequestVoteRequest{RPCHeader: header(candidate.id)}, new(raft.RequestVoteResponse))
	}
	require.NoError(t, ask())
	voter = voter.restart(t)
	require.NoError(t, ask())
}

func TestAMessageHasAtLeastOneEntryAndOtherwiseNoMoreThanFit(t *testing.T) {
	half, double := &raft.Log{Data: make([]byte, maxAppendBytes/2)}, &raft.Log{Data: make([]byte, 2*maxAppendBytes)}
	var counts []int
	for rest := []*raft.Log{half, half, half, double, half}; len(rest) > 0 && len(counts) < 10; {
		var message []*raft.Log
		message, rest = splitEntries(rest)
		counts = append(counts, len(message))
	}
	require.Equal(t, []int{2, 1, 1, 1}, counts)
}

func TestAFollowerThatReturnsIsSentWhatItMissedInSeveralMessages(t *testing.T) {
	t.Parallel()
	leader, n, _ := startCluster(t)
	n.stop()
	for range 4 {
		batch, _ := nextBatch(leader.State(), maxAppendBytes/2+1)
		_, err := leader.Propose(batch)()
		require.NoError(t, err)
	}
	n = n.restart(t)
	testkit.Eventually(t, "it has caught up", func() bool { return n.State().Summary() == leader.State().Summary() })
}

func TestADeposedLeaderDoesNotPassOnItsSuccessorsEntries(t *testing.T) {
	t.Parallel()
	deposed, follower, successor := startCluster(t)
	successor.stop()
	last := deposed.LastEntry()
	req := &raft.AppendEntriesRequest{
		RPCHeader: header(successor.id), Term: last.Term + 1, PrevLogEntry: last.Index, PrevLogTerm: last.Term,
		Entries: []*raft.Log{{Index: last.Index + 1, Term: last.Term + 1, Type: raft.LogNoop}},
	}
	resp, err := deposed.receiveEntries(req)
	require.NoError(t, err)
	require.True(t, resp.Success)

	req.RPCHeader, req.Term = header(deposed.id), last.Term
	to := raft.ServerAddress(follower.id)
	err = deposed.transport.AppendEntries(follower.id, to, req, &resp)
	require.Equal(t, last, follower.restart(t).LastEntry(), "a folder with an entry later than its term counts as damaged")
	require.ErrorIs(t, err, raft.ErrLeadershipLost)

	snapshot := &raft.InstallSnapshotRequest{RPCHeader: req.RPCHeader, Term: last.Term}
	err = deposed.transport.InstallSnapshot(follower.id, to, snapshot, new(raft.InstallSnapshotResponse), new(bytes.Buffer))
	require.ErrorIs(t, err, raft.ErrLeadershipLost)
}

func TestAFollowerCatchesUpAfterItsDiskHasStalled(t *testing.T) {
	t.Parallel()
	leader, n, _ := startCluster(t)
	resume := n.disk.Stall(t)
	for range 5 * cachedEntries {
		batch, _ := nextBatch(leader.State(), 1)
		_, err := leader.Propose(batch)()
		require.NoError(t, err)
	}
	resume()
	testkit.Eventually(t, "it has caught up", func() bool { return n.State().Summary() == leader.State().Summary() })
}
