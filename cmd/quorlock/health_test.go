package main

import (
	"encoding/json"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/rpc/client"
)

const holdOffWords = "the leader grants nothing"

// requireHoldOff sees that every command names the hold-off, and that none waits for it unless it may.
func requireHoldOff(t *testing.T, c *testCluster, node *testNode) {
	t.Helper()
	var view struct {
		Leader, Health string
		HoldOff        int64 `json:"hold_off_ms"`
	}
	awaitThat(t, "status tells of the hold-off", func() bool {
		o := c.run(t, "status", "--json")
		require.NoError(t, json.Unmarshal([]byte(o.stdout), &view), o)
		return o.status == exitUnavailable && view.Health == "holding_off"
	})
	require.NotEmpty(t, view.Leader)
	require.Greater(t, view.HoldOff, int64(60_000))
	awaitThat(t, "the node knows", func() bool {
		return strings.Contains(runQuorlock(t, "health", "--http", node.httpAddr).stderr, holdOffWords)
	})

	// With such a time-out, a command that waited would fail the test.
	for _, args := range [][]string{
		{"status"},
		{"run", "--connect-timeout", "1h", "-n", "-E", "0", "job", "--", "true"},
		{"run", "--connect-timeout", "1h", "-w", "1", "job", "--", "true"},
		{"acquire", "--connect-timeout", "1h", "-n", "--ttl", "10", "job"},
	} {
		o := c.run(t, args...)
		require.Equal(t, exitUnavailable, o.status, o)
		require.Contains(t, o.stderr, holdOffWords)
		require.NotRegexp(t, "no leader|leader none|majority", o.stdout+o.stderr)
	}
	require.Contains(t, c.run(t, "members").stderr, holdOffWords)
	for _, args := range [][]string{{"run", "job", "--", "true"}, {"counter", "create", "stock", "1"}} {
		waiting := c.spawn(t, args...)
		waiting.awaitOutput(t, holdOffWords)
		require.True(t, waiting.running())
	}
}

func TestTheHoldOffAfterARecovery(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 1)
	n1 := c.nodes[0]
	n1.stop()
	c.must(t, "recover", "--data-dir", n1.dataDir, "--hold-off", "1h")
	n1.start()
	n1.awaitOutput(t, "granting nothing until earlier leases have run out")
	requireHoldOff(t, c, n1)

	n1.stop()
	c.must(t, "recover", "--data-dir", n1.dataDir, "--hold-off", "3s")
	n1.start()
	c.must(t, "run", "-w", "60", "job", "--", "true")
	c.must(t, "status")
}

func TestALeaseGivenInTheWrongUnit(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3, "--lease", "300")
	leader, survivor, cl := c.awaitLeader(), c.follower(), c.dial(t)
	require.Contains(t, leader.logs(), "a plain number is seconds")
	mustTake(t, cl, "takes the lease", client.Fast())
	mustTake(t, cl, "commits that")
	require.NotContains(t, leader.logs(), "granting nothing", "a leader's own lease holds nothing up")
	leader.kill()
	requireHoldOff(t, c, survivor)
	var logs string
	for _, n := range c.nodes {
		logs += n.logs()
	}
	require.Regexp(t, `WARN.*granting nothing until earlier leases have run out: wait=[45]m`, logs)
}

func TestAnotherClustersNodeAtAMembersAddress(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3)
	n1, n3 := c.nodes[0], c.nodes[2]
	n3.kill()

	// It has the same name, and was founded elsewhere.
	n3.dataDir, n3.join, n3.expect = filepath.Join(t.TempDir(), "other"), nil, 0
	address := n3.clusterAddr
	n3.clusterAddr = freeAddr(t)
	n3.start()
	n3.awaitOutput(t, "ready")
	n3.clusterAddr = address
	n3.start()
	n3.awaitOutput(t, "ready")
	stranger := "the node at " + n3.clientAddr + " is n3 of cluster " + n3.ownStatus().Cluster

	var o outcome
	awaitThat(t, "the others have a leader", func() bool {
		o = runQuorlock(t, "status", "--servers", n1.clientAddr)
		return o.status == 0
	})
	require.Regexp(t, `(?m)^n1 +\w+ +serving (?s:.*)^n3 +follower +unreachable `, o.stdout)
	require.Contains(t, o.stderr, stranger)
	o = runQuorlock(t, "members", "--servers", n1.clientAddr)
	require.Regexp(t, `(?m)^n3 +voter +(silent|down) `, o.stdout)
	require.Contains(t, o.stderr, stranger)

	// A client that is given both could lock in either.
	o = runQuorlock(t, "status", "--servers", n3.clientAddr+","+n1.clientAddr+","+c.nodes[1].clientAddr)
	require.Equal(t, exitTrouble, o.status)
	require.Contains(t, o.stderr, n3.clientAddr+" is in cluster")
	require.Regexp(t, `(?m)^n1 +\w+ +serving `, o.stdout)
	require.True(t, n3.running(), "it was taken for a member that had lost its data")
}
