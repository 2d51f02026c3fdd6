package raftnode

import (
	"testing"

	"github.com/hashicorp/raft"
	"github.com/stretchr/testify/require"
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
