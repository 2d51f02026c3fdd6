package raftnode

import (
	"testing"

	"github.com/hashicorp/raft"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/fsm"
)

func TestACrashInsideAVoteGivesNoneToAStaleLog(t *testing.T) {
	t.Parallel()
	leader, voter, other := startCluster(t)
	other.stop()
	leader.stop()
	last := EntryID{Index: voter.raft.LastIndex(), Term: voter.raft.CurrentTerm()}
	for write := range 3 { // the current term, and the vote's two
		term := voter.raft.CurrentTerm() + 1
		granted, err := voter.receiveVoteRequest(leader.id, term, last)
		require.NoError(t, err)
		require.True(t, granted)

		voter.disk.FailAt(write+1, errCrash)
		go func(voter testNode) { _, _ = voter.receiveVoteRequest(other.id, term+1, last) }(voter)
		<-voter.ctx.Done()
		voter = voter.restart(t)

		granted, err = voter.receiveVoteRequest(leader.id, term+1, EntryID{Index: 1, Term: 1})
		require.NoError(t, err)
		require.False(t, granted, "write %d: the last candidate has the new term's vote, whatever its log", write)
		granted, err = voter.receiveVoteRequest(other.id, term, last)
		require.NoError(t, err)
		require.False(t, granted, "write %d: the old term has two votes", write)
	}
}

func TestAPanicInRaftsStartIsNotCalledDamage(t *testing.T) {
	t.Cleanup(func() { newRaft = raft.NewRaft })
	newRaft = func(*raft.Config, raft.FSM, raft.LogStore, raft.StableStore, raft.SnapshotStore, raft.Transport) (*raft.Raft, error) {
		panic("a bug")
	}
	_, err := newSetup(t, "n1/x").start(t)
	require.ErrorContains(t, err, "a bug")
	require.NotErrorIs(t, err, fsm.ErrDamaged)
}
