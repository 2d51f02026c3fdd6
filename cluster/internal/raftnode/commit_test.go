package raftnode

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
)

func TestALeaderWaitsForItsDiskAsLongAsTheFailureTimeoutSays(t *testing.T) {
	t.Parallel()
	n, _, _ := startCluster(t)
	n.disk.Stall(t)
	go func() { _ = n.Barrier(t.Context()) }()
	testkit.Eventually(t, "it waits for its disk", func() bool { return n.disk.Waiting() > 0 })

	n.clock.Add(int64(slowTimers))
	require.False(t, n.Stalled())
	n.clock.Add(int64(10 * slowTimers))
	require.True(t, n.Stalled())
}
