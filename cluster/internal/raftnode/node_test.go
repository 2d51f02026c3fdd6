package raftnode

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/cluster/testkit"
)

// To stand, a node dials itself, which reads the network's handlers. Start's caller goes on to add more.
func TestALoneVoterHasStoodForElectionWhenStartReturns(t *testing.T) {
	t.Parallel()
	n := newSetup(t, "n0/x").mustStart(t)
	_, err := n.Bootstrap(t.Context(), []identity.ID{n.id})
	require.NoError(t, err)

	n = n.restart(t)
	require.NotNil(t, n.transport.stoodAt.Load())
	testkit.Eventually(t, "it leads", n.IsLeader)
}
