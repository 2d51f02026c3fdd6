package raftnode

import (
	"context"
	"testing"

	"github.com/hashicorp/raft"
	"github.com/stretchr/testify/require"
)

func TestAReadIndexCommitsItsEntryWithNoWordFromTheLeader(t *testing.T) {
	t.Parallel()
	leader, n, _ := startCluster(t)
	last := n.LastEntry()
	leader.stop()
	batch, position := nextBatch(n.State(), 1)
	entry := EntryID{Index: last.Index + 1, Term: last.Term}
	ctx, cancel := context.WithTimeout(t.Context(), slowTimers)
	defer cancel()
	applied := make(chan error, 1)
	go func() { applied <- n.AwaitCommitted(ctx, leader.id, entry, position) }()

	resp, err := n.receiveEntries(&raft.AppendEntriesRequest{
		RPCHeader: header(leader.id), Term: last.Term, PrevLogEntry: last.Index, PrevLogTerm: last.Term,
		Entries: []*raft.Log{{Index: entry.Index, Term: entry.Term, Data: batch}},
	})
	require.NoError(t, err)
	require.True(t, resp.Success)
	require.NoError(t, <-applied)
	require.Equal(t, position, n.State().Summary().Position)
}

func TestAReadIndexDoesNotCommitAnotherLeadersEntryInItsPlace(t *testing.T) {
	t.Parallel()
	n, common, successor := deposedLeader(t)
	require.NoError(t, n.transport.learnCommit(successor, EntryID{Index: common.Index + 1, Term: common.Term + 1}))
	require.Equal(t, common.Index, n.raft.CommitIndex())
}
