package client_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/clustertest"
)

func TestHealthReachesEveryMemberThroughAPortForward(t *testing.T) {
	t.Parallel()
	cl := clustertest.Start(t)
	forward := newBalancer(t, followerOf(t, cl)).addr
	h, err := cl.Client(t, reachingOnly(refusing, forward)).Health(t.Context())
	require.NoError(t, err)
	require.Equal(t, client.HealthOK, h.Condition)
	require.Len(t, h.Nodes, 3)
	for _, n := range h.Nodes {
		require.Equal(t, client.HealthOK, n.Condition, "%s: %s", n.ID, n.Reason)
	}
}
