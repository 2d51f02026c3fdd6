package e2e

import (
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/harness"
)

func TestARollingRestartLosesNothing(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 3)
	load := startWorkload(t, c)
	defer load.finish()
	for _, n := range c.Nodes {
		c.Must(t, "members", "transfer", n.ID) // the hard case, every time
		o := n.Stop()
		require.Zero(t, o.Status, o)
		require.NotContains(t, o.Stderr, "without a hand-over")
		load.check()
		n.Start()
		n.AwaitOutput(t, "ready")
	}
	load.check()
	c.Nodes[0].AwaitMembers("n1 n2 n3") // stopping is not leaving
}

func TestLogsAreQuietAndDoNotFlood(t *testing.T) {
	t.Parallel()
	// No stall of a busy machine is to be taken for a failure.
	c := harness.StartCluster(t, 3, "--log-format", "json", "--failure-timeout", "5s")
	leader, follower := c.AwaitLeader(), c.Follower()
	leader.AwaitOutput(t, `"ready"`)
	load := startWorkload(t, c)
	defer load.finish()
	load.check()
	require.Empty(t, loudLines(t, leader.Logs()))

	healthy := leader.Logs()
	follower.Kill()
	load.check()
	load.finish()
	leader.AwaitOutput(t, "a member is down") // some seconds, and hundreds of failed calls, later
	follower.Start()
	leader.AwaitOutput(t, "a member is back")
	news := strings.TrimPrefix(leader.Logs(), healthy)
	require.LessOrEqual(t, strings.Count(news, "\n"), 5, news)
}

func TestReadinessIsReportedOnlyWithAQuorum(t *testing.T) {
	t.Parallel()
	dir, err := os.MkdirTemp("", "notify") // short enough for a socket
	require.NoError(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	systemd, err := net.ListenPacket("unixgram", filepath.Join(dir, "socket"))
	require.NoError(t, err)
	t.Cleanup(func() { _ = systemd.Close() })
	hear := func(within time.Duration) string {
		buf := make([]byte, 256)
		require.NoError(t, systemd.SetReadDeadline(time.Now().Add(within)))
		n, _, _ := systemd.ReadFrom(buf)
		return string(buf[:max(n, 0)])
	}

	c := harness.NewCluster(t, 2)
	n1 := c.Nodes[0]
	cmd := harness.Command("quorlock", n1.Args()...)
	cmd.Env = append(cmd.Env, "NOTIFY_SOCKET="+systemd.LocalAddr().String())
	n1.Process = harness.Start(t, cmd)
	require.Contains(t, hear(harness.Timeout), "STATUS=waiting")
	require.Equal(t, 1, harness.Run(t, "health", "--http", n1.HTTPAddr).Status)
	require.Empty(t, hear(100*time.Millisecond))

	c.Start()
	require.Contains(t, hear(harness.Timeout), "READY=1")
	testkit.Eventually(t, "it is healthy", func() bool {
		return harness.Run(t, "health", "--http", n1.HTTPAddr).Status == 0
	})
	require.Zero(t, n1.Stop().Status)
	require.Equal(t, "STOPPING=1", hear(harness.Timeout))
}

func TestATakenPortOrFolderIsAClearError(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 1)
	n1, n2 := c.Nodes[0], c.AddNode()
	for _, tc := range []struct{ flag, taken, want string }{
		{"--listen", n1.ClientAddr, n1.ClientAddr + ": bind: address already in use"},
		{"--cluster-listen", n1.ClusterAddr, n1.ClusterAddr + ": bind: address already in use"},
		{"--http", n1.HTTPAddr, n1.HTTPAddr + ": bind: address already in use"},
		{"--data-dir", n1.DataDir, n1.DataDir + ": another process is using it"},
		{"--data-dir", filepath.Join(n1.DataDir, "FORMAT"), "not a directory"},
	} {
		o := harness.Run(t, slices.Concat(n2.Args(), []string{tc.flag, tc.taken})...)
		require.Equal(t, 1, o.Status, o)
		require.Contains(t, o.Stderr, tc.want)
	}
	n1.Stop()
	o := harness.Run(t, slices.Concat(n2.Args(), []string{"--data-dir", n1.DataDir})...)
	require.Contains(t, o.Stderr, `it belongs to node "n1", not "n2"`)
}
