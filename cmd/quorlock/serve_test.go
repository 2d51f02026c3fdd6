package main

import (
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestARollingRestartLosesNothing(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3)
	load := startWorkload(t, c)
	defer load.finish()
	for _, n := range c.nodes {
		c.must(t, "members", "transfer", n.id) // the hard case, every time
		o := n.stop()
		require.Zero(t, o.status, o)
		require.NotContains(t, o.stderr, "without a hand-over")
		load.check()
		n.start()
		n.awaitOutput(t, "ready")
	}
	load.check()
	c.nodes[0].awaitMembers("n1 n2 n3") // stopping is not leaving
}

func TestLogsAreQuietAndDoNotFlood(t *testing.T) {
	t.Parallel()
	// No stall of a busy machine is to be taken for a failure.
	c := startCluster(t, 3, "--log-format", "json", "--failure-timeout", "5s")
	leader, follower := c.awaitLeader(), c.follower()
	leader.awaitOutput(t, `"ready"`)
	load := startWorkload(t, c)
	defer load.finish()
	load.check()
	require.Empty(t, loudLines(t, leader.logs()))

	healthy := leader.logs()
	follower.kill()
	load.check()
	load.finish()
	leader.awaitOutput(t, "a member is down") // some seconds, and hundreds of failed calls, later
	follower.start()
	leader.awaitOutput(t, "a member is back")
	news := strings.TrimPrefix(leader.logs(), healthy)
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

	c := newCluster(t, 2)
	n1 := c.nodes[0]
	cmd := childCommand("quorlock", n1.args()...)
	cmd.Env = append(cmd.Env, "NOTIFY_SOCKET="+systemd.LocalAddr().String())
	n1.process = startProcess(t, cmd)
	require.Contains(t, hear(patience), "STATUS=waiting")
	require.Equal(t, 1, runQuorlock(t, "health", "--http", n1.httpAddr).status)
	require.Empty(t, hear(100*time.Millisecond))

	c.start()
	require.Contains(t, hear(patience), "READY=1")
	awaitThat(t, "it is healthy", func() bool { return runQuorlock(t, "health", "--http", n1.httpAddr).status == 0 })
	require.Zero(t, n1.stop().status)
	require.Equal(t, "STOPPING=1", hear(patience))
}

func TestATakenPortOrFolderIsAClearError(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 1)
	n1, n2 := c.nodes[0], c.addNode()
	for _, tc := range []struct{ flag, taken, want string }{
		{"--listen", n1.clientAddr, n1.clientAddr + ": bind: address already in use"},
		{"--cluster-listen", n1.clusterAddr, n1.clusterAddr + ": bind: address already in use"},
		{"--http", n1.httpAddr, n1.httpAddr + ": bind: address already in use"},
		{"--data-dir", n1.dataDir, n1.dataDir + ": another process is using it"},
		{"--data-dir", filepath.Join(n1.dataDir, "FORMAT"), "not a directory"},
	} {
		o := runQuorlock(t, slices.Concat(n2.args(), []string{tc.flag, tc.taken})...)
		require.Equal(t, 1, o.status, o)
		require.Contains(t, o.stderr, tc.want)
	}
	n1.stop()
	o := runQuorlock(t, slices.Concat(n2.args(), []string{"--data-dir", n1.dataDir})...)
	require.Contains(t, o.stderr, `it belongs to node "n1", not "n2"`)
}
