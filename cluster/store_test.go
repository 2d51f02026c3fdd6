package cluster

import (
	"fmt"
	"testing"

	"github.com/hashicorp/raft"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/fsm"
)

func TestACrashInsideAVoteGivesNoneToAStaleLog(t *testing.T) {
	t.Parallel()
	leader, voter, other := startCluster(t)
	require.NoError(t, other.Close())
	require.NoError(t, leader.Close())
	last := entryID{voter.raft.LastIndex(), voter.raft.CurrentTerm()}
	for write := range int32(3) { // the current term, and the vote's two
		term := voter.raft.CurrentTerm() + 1
		granted, err := voter.receiveVoteRequest(leader.id, term, last)
		require.NoError(t, err)
		require.True(t, granted)

		voter.disk.writesLeft.Store(write + 1)
		go func(voter testNode) { _, _ = voter.receiveVoteRequest(other.id, term+1, last) }(voter)
		<-voter.Done()
		voter = voter.restart(t)

		granted, err = voter.receiveVoteRequest(leader.id, term+1, entryID{1, 1})
		require.NoError(t, err)
		require.False(t, granted, "write %d: the last candidate has the new term's vote, whatever its log", write)
		granted, err = voter.receiveVoteRequest(other.id, term, last)
		require.NoError(t, err)
		require.False(t, granted, "write %d: the old term has two votes", write)
	}
}

func TestANodeLeadsAfterACrashAtAnyWriteOfItsFirstStart(t *testing.T) {
	t.Parallel()
	for write := range int32(9) {
		t.Run(fmt.Sprint(write), func(t *testing.T) {
			t.Parallel()
			var d disk
			d.writesLeft.Store(write + 1)
			cfg := Config{ID: "n1", DataDir: t.TempDir(), Listen: "127.0.0.1:0", Faults: Faults{BeforeWrite: d.write}}
			n, err := Start(cfg)
			if err == nil {
				<-n.Done()
				err = n.Err()
				require.NoError(t, n.Close())
			}
			require.ErrorIs(t, err, errCrash)

			again := startNode(t, cfg)
			eventually(t, "it commits", func() bool { return again.commit(t.Context()) == nil })
		})
	}
}

func TestAPanicInRaftsStartIsNotCalledDamage(t *testing.T) {
	t.Cleanup(func() { newRaft = raft.NewRaft })
	newRaft = func(*raft.Config, raft.FSM, raft.LogStore, raft.StableStore, raft.SnapshotStore, raft.Transport) (*raft.Raft, error) {
		panic("a bug")
	}
	_, err := Start(Config{ID: "n1", DataDir: t.TempDir(), Listen: "127.0.0.1:0"})
	require.ErrorContains(t, err, "a bug")
	require.NotErrorIs(t, err, fsm.ErrDamaged)
	require.NotContains(t, err.Error(), "empty the folder")
}
