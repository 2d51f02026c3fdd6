package raftnode

import (
	"testing"

	"github.com/hashicorp/raft"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/fsm"
)

func TestAPanicInRaftsStartIsNotCalledDamage(t *testing.T) {
	t.Cleanup(func() { newRaft = raft.NewRaft })
	newRaft = func(*raft.Config, raft.FSM, raft.LogStore, raft.StableStore, raft.SnapshotStore, raft.Transport) (*raft.Raft, error) {
		panic("a bug")
	}
	_, err := newSetup(t, "n1/x").start(t)
	require.ErrorContains(t, err, "a bug")
	require.NotErrorIs(t, err, fsm.ErrDamaged)
}
