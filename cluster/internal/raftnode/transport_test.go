package raftnode

import (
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
