package main

import (
	"net"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestOneNodeGrowsToFiveAndShrinksUnderLoad(t *testing.T) {
	t.Parallel()
	c := newCluster(t, 1, "--snapshot-bytes", "4096") // so that the later ones start from a snapshot
	n1 := c.nodes[0]
	n1.join, n1.expect = nil, 0
	c.start()
	c.failsWith(t, "n1 is the only voter", "members", "remove", "n1")
	load := startWorkload(t, c)
	defer load.finish()
	for _, want := range []string{"n1 n2 n3", "n1 n2 n3 n4 n5"} {
		c.addNode().start()
		c.addNode().start()
		n1.awaitMembers(want)
		load.check()
	}
	require.Regexp(t, `(?s)adding a node: node=n5.*giving a node its vote: node=n5`, allLogs(c))

	c.must(t, "members", "transfer", "n4")
	c.must(t, "members", "remove", "n4") // the leader
	c.must(t, "members", "remove", "n4")
	c.must(t, "members", "remove", "n5")
	n1.awaitMembers("n1 n2 n3")
	for _, n := range c.nodes[3:] {
		n.awaitOutput(t, "this node has been removed")
		require.Zero(t, n.stop().status)
	}
	load.check()
	require.Regexp(t, `(?m)^n2 +(voter|leader) +up +`+c.nodes[1].clusterAddr, c.must(t, "members"))
}

func allLogs(c *testCluster) (logs string) {
	for _, n := range c.nodes {
		logs += n.logs()
	}
	return logs
}

func TestAChangeThatWouldLoseTheQuorumIsRefused(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3)
	n1, n3 := c.nodes[0], c.nodes[2]
	n3.kill()
	require.Regexp(t, `(?m)^n3 +\w+ +(silent|down) `, c.must(t, "members"))
	c.failsWith(t, "without n2 there would be no quorum", "members", "remove", "n2")
	c.failsWith(t, "no answer from n3", "members", "demote", "n1")
	c.failsWith(t, "n3 is not another voter that has caught up", "members", "transfer", "n3")
	c.failsWith(t, `no member is called "n9"; there are n1, n2, n3`, "members", "remove", "n9")
	c.failsWith(t, "no node can be added from "+n3.clusterAddr, "members", "add", n3.clusterAddr)
	require.Equal(t, "n1 n2 n3", n1.memberList())

	// The dead one may go, and stays out when it returns.
	c.must(t, "members", "remove", "n3")
	n3.start()
	n3.awaitOutput(t, "this node has been removed")
	n3.start()
	n3.awaitOutput(t, "this node has been removed")
	c.addNode().start() // once the leader has got round to this one, it has passed over n3
	n1.awaitMembers("n1 n2 n4")

	c.must(t, "members", "add", n3.clusterAddr)
	n1.awaitMembers("n1 n2 n3 n4")
	c.must(t, "members", "demote", "n3")
	n3.start()
	c.awaitLeader() // a non-voter answers reads
	require.Equal(t, "n1 n2 n3? n4", n3.memberList())
	n3.kill()
	c.failsWith(t, "does not answer or has not caught up", "members", "promote", "n3")
	c.start()
	c.must(t, "members", "promote", "n3")
	n1.awaitMembers("n1 n2 n3 n4")
}

func TestAWipedNodeNeverVotesAsItsOldSelf(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3)
	n1, n2, n3 := c.nodes[0], c.nodes[1], c.nodes[2]
	n3.kill()
	cl := c.dial(t)
	_, err := cl.Put(t.Context(), "k", []byte("only n1 and n2 have this"))
	require.NoError(t, err)
	n1.kill()
	n2.wipeFolder()

	n2.start()
	n3.start()
	grantsNothing(t, n2, n3) // together they would elect n3, and forget the value

	c.start()
	awaitThat(t, "the new n2 votes", func() bool { return n2.memberList() == "n1 n2 n3" })
	n1.kill()
	value, err := cl.Get(t.Context(), "k")
	require.NoError(t, err)
	require.Equal(t, "only n1 and n2 have this", string(value.Data))
}

func TestAWipedFirstNodeFoundsNoSecondCluster(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 1)
	n1 := c.nodes[0]
	n2, n3 := c.addNode(), c.addNode()
	c.start()
	n2.awaitMembers("n1 n2 n3")
	cluster := n2.ownStatus().Cluster

	// It still expects one node, and the others are away.
	n2.kill()
	n3.kill()
	n1.wipeFolder()
	n1.join = []string{n1.clusterAddr, n2.clusterAddr, n3.clusterAddr}
	n1.start()
	grantsNothing(t, n1)
	c.start()
	n1.awaitMembers("n1 n2 n3")
	require.Equal(t, cluster, n1.ownStatus().Cluster)
}

func TestNodesThatStartTogetherFoundOneCluster(t *testing.T) {
	t.Parallel()
	for name, size := range map[string]struct{ nodes, expect int }{"two expect one": {2, 1}, "four expect two": {4, 2}} {
		t.Run(name, func(t *testing.T) {
			c := newCluster(t, size.nodes)
			for _, n := range slices.Backward(c.nodes) {
				n.expect = size.expect
				n.start()
			}
			c.awaitLeader()
			for _, n := range c.nodes {
				require.Equal(t, c.nodes[0].ownStatus().Cluster, n.ownStatus().Cluster)
			}
		})
	}
}

func TestForeignNodesAndNamesakesAreRefused(t *testing.T) {
	t.Parallel()
	c, other := startCluster(t, 1), newCluster(t, 1)
	n1, foreigner := c.nodes[0], other.nodes[0]
	foreigner.id = "x1"
	other.start()
	foreigner.join = []string{n1.clusterAddr}
	foreigner.start()
	foreigner.awaitOutput(t, "belongs to cluster")
	c.failsWith(t, "belongs to cluster", "members", "add", foreigner.clusterAddr)

	twin := c.addNode()
	twin.id = "n1"
	twin.start()
	n1.awaitOutput(t, "a running member has the same id")
	c.failsWith(t, "a running member is already called n1", "members", "add", twin.clusterAddr)
	require.Equal(t, "n1", n1.memberList())
}

func TestNodesComeBackOnNewAddressesAndByName(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3)
	_, err := c.dial(t).Put(t.Context(), "k", []byte("v"))
	require.NoError(t, err)

	// All move at once, so what they remember of each other is no help.
	var seeds []string
	for _, n := range c.nodes {
		n.kill()
		n.clientAddr, n.clusterAddr = freeLocalhostAddr(t), freeLocalhostAddr(t)
		n.flags = []string{"--advertise", "localhost", "--cluster-advertise", "localhost"}
		seeds = append(seeds, byName(n.clusterAddr))
	}
	for _, n := range c.nodes {
		n.join = seeds[:1]
	}
	c.start()
	value, err := c.dial(t).Get(t.Context(), "k")
	require.NoError(t, err)
	require.Equal(t, "v", string(value.Data))
	for i, m := range c.nodes[0].ownStatus().Members {
		require.Equal(t, seeds[i], m.ClusterAddr)
		require.Equal(t, byName(c.nodes[i].clientAddr), m.ClientAddr)
	}

	// With no seeds at all, a node calls on the members that it remembers.
	n3 := c.nodes[2]
	n3.join, n3.clusterAddr, n3.flags = nil, freeAddr(t), nil
	n3.start()
	c.awaitLeader()
}

func byName(addr string) string {
	_, port, _ := net.SplitHostPort(addr)
	return "localhost:" + port
}

func freeLocalhostAddr(t *testing.T) string {
	for {
		_, port, _ := net.SplitHostPort(freeAddr(t))
		if addr := "127.0.0.1:" + port; addrIsFree(addr) {
			return addr
		}
	}
}
