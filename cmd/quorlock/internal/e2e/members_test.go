package e2e

import (
	"net"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/harness"
)

func TestOneNodeGrowsToFiveAndShrinksUnderLoad(t *testing.T) {
	t.Parallel()
	c := harness.NewCluster(t, 1, "--snapshot-bytes", "4096") // so that the later ones start from a snapshot
	n1 := c.Nodes[0]
	n1.Join, n1.Expect = nil, 0
	c.Start()
	c.FailsWith(t, "n1 is the only voter", "members", "remove", "n1")
	load := startWorkload(t, c)
	defer load.finish()
	for _, want := range []string{"n1 n2 n3", "n1 n2 n3 n4 n5"} {
		c.AddNode().Start()
		c.AddNode().Start()
		n1.AwaitMembers(want)
		load.check()
	}
	require.Regexp(t, `(?s)adding a node: node=n5.*giving a node its vote: node=n5`, allLogs(c))

	c.Must(t, "members", "transfer", "n4")
	c.Must(t, "members", "remove", "n4") // the leader
	c.Must(t, "members", "remove", "n4")
	c.Must(t, "members", "remove", "n5")
	n1.AwaitMembers("n1 n2 n3")
	for _, n := range c.Nodes[3:] {
		n.AwaitOutput(t, "this node has been removed")
		require.Zero(t, n.Stop().Status)
	}
	load.check()
	require.Regexp(t, `(?m)^n2 +(voter|leader) +up +`+c.Nodes[1].ClusterAddr, c.Must(t, "members"))
}

func allLogs(c *harness.Cluster) (logs string) {
	for _, n := range c.Nodes {
		logs += n.Logs()
	}
	return logs
}

func TestAChangeThatWouldLoseTheQuorumIsRefused(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 3)
	n1, n3 := c.Nodes[0], c.Nodes[2]
	n3.Kill()
	require.Regexp(t, `(?m)^n3 +\w+ +(silent|down) `, c.Must(t, "members"))
	c.FailsWith(t, "without n2 there would be no quorum", "members", "remove", "n2")
	c.FailsWith(t, "no answer from n3", "members", "demote", "n1")
	c.FailsWith(t, "n3 is not another voter that has caught up", "members", "transfer", "n3")
	c.FailsWith(t, `no member is called "n9"; there are n1, n2, n3`, "members", "remove", "n9")
	c.FailsWith(t, "no node can be added from "+n3.ClusterAddr, "members", "add", n3.ClusterAddr)
	require.Equal(t, "n1 n2 n3", n1.MemberList())

	// The dead one may go, and stays out when it returns.
	c.Must(t, "members", "remove", "n3")
	n3.Start()
	n3.AwaitOutput(t, "this node has been removed")
	n3.Start()
	n3.AwaitOutput(t, "this node has been removed")
	c.AddNode().Start() // once the leader has got round to this one, it has passed over n3
	n1.AwaitMembers("n1 n2 n4")

	c.Must(t, "members", "add", n3.ClusterAddr)
	n1.AwaitMembers("n1 n2 n3 n4")
	c.Must(t, "members", "demote", "n3")
	n3.Start()
	c.AwaitLeader() // a non-voter answers reads
	require.Equal(t, "n1 n2 n3? n4", n3.MemberList())
	n3.Kill()
	c.FailsWith(t, "does not answer or has not caught up", "members", "promote", "n3")
	c.Start()
	c.Must(t, "members", "promote", "n3")
	n1.AwaitMembers("n1 n2 n3 n4")
}

func TestAWipedNodeNeverVotesAsItsOldSelf(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 3)
	n1, n2, n3 := c.Nodes[0], c.Nodes[1], c.Nodes[2]
	n3.Kill()
	cl := c.Dial(t)
	_, err := cl.Put(t.Context(), "k", []byte("only n1 and n2 have this"))
	require.NoError(t, err)
	n1.Kill()
	n2.WipeFolder()

	n2.Start()
	n3.Start()
	grantsNothing(t, n2, n3) // together they would elect n3, and forget the value

	c.Start()
	testkit.Eventually(t, "the new n2 votes", func() bool { return n2.MemberList() == "n1 n2 n3" })
	n1.Kill()
	value, err := cl.Get(t.Context(), "k")
	require.NoError(t, err)
	require.Equal(t, "only n1 and n2 have this", string(value.Data))
}

func TestAWipedFirstNodeBootstrapsNoSecondCluster(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 1)
	n1 := c.Nodes[0]
	n2, n3 := c.AddNode(), c.AddNode()
	c.Start()
	n2.AwaitMembers("n1 n2 n3")
	cluster := n2.OwnStatus().Cluster

	// It still expects one node, and the others are away.
	n2.Kill()
	n3.Kill()
	n1.WipeFolder()
	n1.Join = []string{n1.ClusterAddr, n2.ClusterAddr, n3.ClusterAddr}
	n1.Start()
	grantsNothing(t, n1)
	c.Start()
	n1.AwaitMembers("n1 n2 n3")
	require.Equal(t, cluster, n1.OwnStatus().Cluster)
}

func TestNodesThatStartTogetherBootstrapOneCluster(t *testing.T) {
	t.Parallel()
	for name, size := range map[string]struct{ nodes, expect int }{
		"two expect one": {2, 1}, "four expect two": {4, 2},
	} {
		t.Run(name, func(t *testing.T) {
			c := harness.NewCluster(t, size.nodes)
			for _, n := range slices.Backward(c.Nodes) {
				n.Expect = size.expect
				n.Start()
			}
			c.AwaitLeader()
			for _, n := range c.Nodes {
				require.Equal(t, c.Nodes[0].OwnStatus().Cluster, n.OwnStatus().Cluster)
			}
		})
	}
}

func TestForeignNodesAndDuplicateNamesAreRefused(t *testing.T) {
	t.Parallel()
	c, other := harness.StartCluster(t, 1), harness.NewCluster(t, 1)
	n1, foreigner := c.Nodes[0], other.Nodes[0]
	foreigner.ID = "x1"
	other.Start()
	foreigner.Join = []string{n1.ClusterAddr}
	foreigner.Start()
	foreigner.AwaitOutput(t, "belongs to cluster")
	c.FailsWith(t, "belongs to cluster", "members", "add", foreigner.ClusterAddr)

	twin := c.AddNode()
	twin.ID = "n1"
	twin.Start()
	n1.AwaitOutput(t, "a running member has the same id")
	c.FailsWith(t, "a running member is already called n1", "members", "add", twin.ClusterAddr)
	require.Equal(t, "n1", n1.MemberList())
}

func TestNodesComeBackOnNewAddressesAndByName(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 3)
	_, err := c.Dial(t).Put(t.Context(), "k", []byte("v"))
	require.NoError(t, err)

	// All move at once, so what they remember of each other is no help.
	var seeds []string
	for _, n := range c.Nodes {
		n.Kill()
		n.ClientAddr, n.ClusterAddr = harness.FreeLocalhostAddr(t), harness.FreeLocalhostAddr(t)
		n.Flags = []string{"--advertise", "localhost", "--cluster-advertise", "localhost"}
		seeds = append(seeds, byName(n.ClusterAddr))
	}
	for _, n := range c.Nodes {
		n.Join = seeds[:1]
	}
	c.Start()
	value, err := c.Dial(t).Get(t.Context(), "k")
	require.NoError(t, err)
	require.Equal(t, "v", string(value.Data))
	for i, m := range c.Nodes[0].OwnStatus().Members {
		require.Equal(t, seeds[i], m.ClusterAddr)
		require.Equal(t, byName(c.Nodes[i].ClientAddr), m.ClientAddr)
	}

	// With no seeds at all, a node calls on the members that it remembers.
	n3 := c.Nodes[2]
	n3.Join, n3.ClusterAddr, n3.Flags = nil, testkit.FreeAddr(t), nil
	n3.Start()
	c.AwaitLeader()
}

func byName(addr string) string {
	_, port, _ := net.SplitHostPort(addr)
	return "localhost:" + port
}
