package e2e

import (
	"encoding/json"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/exit"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/harness"
	"github.com/quorlock/quorlock/rpc/client"
)

const holdOffWords = "the leader grants nothing"

// requireHoldOff sees that every command names the hold-off, and that none waits for it unless it may.
func requireHoldOff(t *testing.T, c *harness.Cluster, node *harness.Node) {
	t.Helper()
	var view struct {
		Leader, Health string
		HoldOff        int64 `json:"hold_off_ms"`
	}
	testkit.Eventually(t, "status tells of the hold-off", func() bool {
		o := c.Run(t, "status", "--json")
		require.NoError(t, json.Unmarshal([]byte(o.Stdout), &view), o)
		return o.Status == exit.Unavailable && view.Health == "holding_off"
	})
	require.NotEmpty(t, view.Leader)
	require.Greater(t, view.HoldOff, int64(60_000))
	testkit.Eventually(t, "the node knows", func() bool {
		return strings.Contains(harness.Run(t, "health", "--http", node.HTTPAddr).Stderr, holdOffWords)
	})

	// With such a time-out, a command that waited would fail the test.
	for _, args := range [][]string{
		{"status"},
		{"run", "--connect-timeout", "1h", "-n", "-E", "0", "job", "--", "true"},
		{"run", "--connect-timeout", "1h", "-w", "1", "job", "--", "true"},
		{"acquire", "--connect-timeout", "1h", "-n", "--ttl", "10", "job"},
	} {
		o := c.Run(t, args...)
		require.Equal(t, exit.Unavailable, o.Status, o)
		require.Contains(t, o.Stderr, holdOffWords)
		require.NotRegexp(t, "no leader|leader none|majority", o.Stdout+o.Stderr)
	}
	require.Contains(t, c.Run(t, "members").Stderr, holdOffWords)
	for _, args := range [][]string{{"run", "job", "--", "true"}, {"counter", "create", "stock", "1"}} {
		waiting := c.Spawn(t, args...)
		waiting.AwaitOutput(t, holdOffWords)
		require.True(t, waiting.Running())
	}
}

func TestTheHoldOffAfterARecovery(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 1)
	n1 := c.Nodes[0]
	n1.Stop()
	c.Must(t, "recover", "--data-dir", n1.DataDir, "--hold-off", "1h")
	n1.Start()
	n1.AwaitOutput(t, "granting nothing until earlier leases have run out")
	requireHoldOff(t, c, n1)

	n1.Stop()
	c.Must(t, "recover", "--data-dir", n1.DataDir, "--hold-off", "3s")
	n1.Start()
	c.Must(t, "run", "-w", "60", "job", "--", "true")
	c.Must(t, "status")
}

func TestALeaseGivenInTheWrongUnit(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 3, "--lease", "300")
	leader, survivor, cl := c.AwaitLeader(), c.Follower(), c.Dial(t)
	require.Contains(t, leader.Logs(), "a plain number is seconds")
	harness.MustLock(t, cl, "takes the lease", client.Fast())
	harness.MustLock(t, cl, "commits that")
	require.NotContains(t, leader.Logs(), "granting nothing", "a leader's own lease holds nothing up")
	leader.Kill()
	requireHoldOff(t, c, survivor)
	var logs string
	for _, n := range c.Nodes {
		logs += n.Logs()
	}
	require.Regexp(t, `WARN.*granting nothing until earlier leases have run out: wait=[45]m`, logs)
}

func TestAnotherClustersNodeAtAMembersAddress(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 3)
	n1, n3 := c.Nodes[0], c.Nodes[2]
	n3.Kill()

	// It has the same name, and was founded elsewhere.
	n3.DataDir, n3.Join, n3.Expect = filepath.Join(t.TempDir(), "other"), nil, 0
	address := n3.ClusterAddr
	n3.ClusterAddr = testkit.FreeAddr(t)
	n3.Start()
	n3.AwaitOutput(t, "ready")
	n3.ClusterAddr = address
	n3.Start()
	n3.AwaitOutput(t, "ready")
	stranger := "the node at " + n3.ClientAddr + " is n3 of cluster " + n3.OwnStatus().Cluster

	var o harness.Outcome
	testkit.Eventually(t, "the others have a leader", func() bool {
		o = harness.Run(t, "status", "--servers", n1.ClientAddr)
		return o.Status == 0
	})
	require.Regexp(t, `(?m)^n1 +\w+ +serving (?s:.*)^n3 +follower +unreachable `, o.Stdout)
	require.Contains(t, o.Stderr, stranger)
	o = harness.Run(t, "members", "--servers", n1.ClientAddr)
	require.Regexp(t, `(?m)^n3 +voter +(silent|down) `, o.Stdout)
	require.Contains(t, o.Stderr, stranger)

	// A client that is given both could lock in either.
	o = harness.Run(t, "status", "--servers", n3.ClientAddr+","+n1.ClientAddr+","+c.Nodes[1].ClientAddr)
	require.Equal(t, exit.Trouble, o.Status)
	require.Contains(t, o.Stderr, n3.ClientAddr+" is in cluster")
	require.Regexp(t, `(?m)^n1 +\w+ +serving `, o.Stdout)
	require.True(t, n3.Running(), "it was taken for a member that had lost its data")
}
