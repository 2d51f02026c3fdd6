package harness

import (
	"context"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/rpc/client"
)

// Cluster is nodes in processes of their own, which end with the test.
type Cluster struct {
	t     testing.TB
	Dir   string
	Nodes []*Node

	ClientEnv    []string             // added to the environment of client commands
	ClientConfig func(*client.Config) // if set, changes every Go client, AwaitLeader's included
}

// StartCluster starts n nodes with the same extra flags, and waits for a leader.
func StartCluster(t testing.TB, n int, flags ...string) *Cluster {
	t.Helper()
	c := NewCluster(t, n, flags...)
	c.Start()
	return c
}

// NewCluster prepares n initial members, for a test to adjust before it starts them.
func NewCluster(t testing.TB, n int, flags ...string) *Cluster {
	t.Helper()
	c := &Cluster{t: t, Dir: t.TempDir()}
	var join []string
	for range n {
		join = append(join, c.AddNode(flags...).ClusterAddr)
	}
	for _, node := range c.Nodes {
		node.Join, node.Expect = slices.Clone(join), n
	}
	// This runs after the clean-up of clients, even those older than a node's process.
	t.Cleanup(func() {
		for _, node := range c.Nodes {
			if node.Process != nil {
				node.Kill()
			}
			forbidRaces(t, node.Logs())
			if log := node.Logs(); t.Failed() {
				t.Logf("the end of %s's log:\n%s", node.ID, log[max(0, len(log)-4000):])
			}
		}
	})
	return c
}

// AddNode prepares a node that will join the others. It does not start it.
func (c *Cluster) AddNode(flags ...string) *Node {
	id := fmt.Sprintf("n%d", len(c.Nodes)+1)
	node := &Node{
		Cluster: c, ID: id, DataDir: filepath.Join(c.Dir, id), Flags: slices.Clone(flags),
		ClientAddr: testkit.FreeAddr(c.t), ClusterAddr: testkit.FreeAddr(c.t), HTTPAddr: testkit.FreeAddr(c.t),
	}
	for _, other := range c.Nodes {
		node.Join = append(node.Join, other.ClusterAddr)
	}
	c.Nodes = append(c.Nodes, node)
	return node
}

// Start starts every node that is not running, and waits for a leader.
func (c *Cluster) Start() *Node {
	c.t.Helper()
	for _, node := range c.Nodes {
		if !node.up() {
			node.Start()
		}
	}
	return c.AwaitLeader()
}

// AwaitLeader waits until all nodes that run, and are not frozen, name one of
// themselves as leader and answer exact reads.
func (c *Cluster) AwaitLeader() (leader *Node) {
	c.t.Helper()
	testkit.Eventually(c.t, "the nodes agree on a leader", func() bool {
		leader = c.agreedLeader()
		return leader != nil
	})
	return leader
}

func (c *Cluster) agreedLeader() (leader *Node) {
	name := ""
	for _, node := range c.Nodes {
		if !node.up() || node.frozen {
			continue
		}
		said := node.leaderID()
		if said == "" || (name != "" && said != name) {
			return nil
		}
		name = said
		if name == node.ID {
			leader = node
		}
	}
	return leader
}

// Follower waits for a leader, and returns another node that runs.
func (c *Cluster) Follower() *Node {
	c.t.Helper()
	leader := c.AwaitLeader()
	i := slices.IndexFunc(c.Nodes, func(n *Node) bool { return n != leader && n.up() && !n.frozen })
	require.GreaterOrEqual(c.t, i, 0, "no follower runs")
	return c.Nodes[i]
}

func (c *Cluster) clientAddrs() (addrs []string) {
	for _, node := range c.Nodes {
		addrs = append(addrs, node.ClientAddr)
	}
	return addrs
}

// Command prepares any program, with variables that point quorlock at the cluster.
func (c *Cluster) Command(program string, args ...string) *exec.Cmd {
	cmd := Command(program, args...)
	cmd.Env = append(cmd.Env, "QUORLOCK_SERVERS="+strings.Join(c.clientAddrs(), ","), "QUORLOCK_CONNECT_TIMEOUT=30s")
	cmd.Env = append(cmd.Env, c.ClientEnv...)
	return cmd
}

// Spawn starts a client command.
func (c *Cluster) Spawn(t testing.TB, args ...string) *Process {
	t.Helper()
	return Start(t, c.Command("quorlock", args...))
}

// Run runs a client command to its end.
func (c *Cluster) Run(t testing.TB, args ...string) Outcome {
	t.Helper()
	return c.Spawn(t, args...).Wait(t)
}

// Must runs a client command that has to succeed, and returns its output, trimmed.
func (c *Cluster) Must(t testing.TB, args ...string) string {
	t.Helper()
	o := c.Run(t, args...)
	require.Zero(t, o.Status, "quorlock %v: %v", args, o)
	return strings.TrimSpace(o.Stdout)
}

// FailsWith runs a client command that must fail and say why.
func (c *Cluster) FailsWith(t *testing.T, reason string, args ...string) {
	t.Helper()
	o := c.Run(t, args...)
	require.NotZero(t, o.Status, o)
	require.Contains(t, o.Stderr, reason)
}

// Dial returns a Go client that closes with the test.
func (c *Cluster) Dial(t testing.TB, configure ...func(*client.Config)) *client.Client {
	t.Helper()
	cfg := c.config()
	for _, change := range configure {
		change(&cfg)
	}
	cl, err := client.Dial(context.Background(), cfg)
	require.NoError(t, err)
	t.Cleanup(func() { _ = cl.Close() }) // fails only if the test has left no quorum
	return cl
}

// MustLock waits for a lock.
func MustLock(t *testing.T, cl *client.Client, name string, opts ...client.Option) *client.Hold {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), Timeout)
	defer cancel()
	hold, err := cl.Lock(ctx, name, opts...)
	require.NoError(t, err)
	return hold
}

func (c *Cluster) config() client.Config {
	cfg := client.Config{Servers: c.clientAddrs(), Timeout: Timeout}
	if c.ClientConfig != nil {
		c.ClientConfig(&cfg)
	}
	return cfg
}
