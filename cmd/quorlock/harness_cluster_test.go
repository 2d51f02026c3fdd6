package main

import (
	"context"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/rpc/client"
)

// testCluster is nodes in processes of their own, which end with the test.
type testCluster struct {
	t     testing.TB
	dir   string
	nodes []*testNode

	clientEnv    []string             // added to the environment of client commands
	clientConfig func(*client.Config) // if set, changes every Go client, awaitLeader's included
}

// testNode is one "quorlock server". Its fields may change between starts.
type testNode struct {
	*process // the latest; nil before the first start

	id, dataDir                       string
	clientAddr, clusterAddr, httpAddr string
	join                              []string
	expect                            int
	flags                             []string // after the others, so they win

	cluster *testCluster
	frozen  bool
	earlier string // the logs of earlier processes
}

// startCluster starts n nodes with the same extra flags, and waits for a leader.
func startCluster(t testing.TB, n int, flags ...string) *testCluster {
	t.Helper()
	c := newCluster(t, n, flags...)
	c.start()
	return c
}

// newCluster prepares n founding nodes, for a test to adjust before it starts them.
func newCluster(t testing.TB, n int, flags ...string) *testCluster {
	t.Helper()
	c := &testCluster{t: t, dir: t.TempDir()}
	var join []string
	for range n {
		join = append(join, c.addNode(flags...).clusterAddr)
	}
	for _, node := range c.nodes {
		node.join, node.expect = slices.Clone(join), n
	}
	// This runs after the clean-up of clients, even those older than a node's process.
	t.Cleanup(func() {
		for _, node := range c.nodes {
			if node.process != nil {
				node.kill()
			}
			forbidRaces(t, node.logs())
			if log := node.logs(); t.Failed() {
				t.Logf("the end of %s's log:\n%s", node.id, log[max(0, len(log)-4000):])
			}
		}
	})
	return c
}

// addNode prepares a node that will join the others. It does not start it.
func (c *testCluster) addNode(flags ...string) *testNode {
	id := fmt.Sprintf("n%d", len(c.nodes)+1)
	node := &testNode{
		cluster: c, id: id, dataDir: filepath.Join(c.dir, id), flags: slices.Clone(flags),
		clientAddr: freeAddr(c.t), clusterAddr: freeAddr(c.t), httpAddr: freeAddr(c.t),
	}
	for _, other := range c.nodes {
		node.join = append(node.join, other.clusterAddr)
	}
	c.nodes = append(c.nodes, node)
	return node
}

// start starts every node that is not running, and waits for a leader.
func (c *testCluster) start() *testNode {
	c.t.Helper()
	for _, node := range c.nodes {
		if !node.up() {
			node.start()
		}
	}
	return c.awaitLeader()
}

// awaitLeader waits until all nodes that run, and are not frozen, name one of
// themselves as leader and answer exact reads.
func (c *testCluster) awaitLeader() (leader *testNode) {
	c.t.Helper()
	awaitThat(c.t, "the nodes agree on a leader", func() bool {
		leader = c.agreedLeader()
		return leader != nil
	})
	return leader
}

func (c *testCluster) agreedLeader() (leader *testNode) {
	name := ""
	for _, node := range c.nodes {
		if !node.up() || node.frozen {
			continue
		}
		said := node.leaderID()
		if said == "" || (name != "" && said != name) {
			return nil
		}
		if name = said; name == node.id {
			leader = node
		}
	}
	return leader
}

// follower waits for a leader, and returns another node that runs.
func (c *testCluster) follower() *testNode {
	c.t.Helper()
	leader := c.awaitLeader()
	i := slices.IndexFunc(c.nodes, func(n *testNode) bool { return n != leader && n.up() && !n.frozen })
	require.GreaterOrEqual(c.t, i, 0, "no follower runs")
	return c.nodes[i]
}

func (c *testCluster) clientAddrs() (addrs []string) {
	for _, node := range c.nodes {
		addrs = append(addrs, node.clientAddr)
	}
	return addrs
}

// command prepares any program, with variables that point quorlock at the cluster.
func (c *testCluster) command(program string, args ...string) *exec.Cmd {
	cmd := childCommand(program, args...)
	cmd.Env = append(cmd.Env, "QUORLOCK_SERVERS="+strings.Join(c.clientAddrs(), ","), "QUORLOCK_CONNECT_TIMEOUT=30s")
	cmd.Env = append(cmd.Env, c.clientEnv...)
	return cmd
}

// spawn starts a client command.
func (c *testCluster) spawn(t testing.TB, args ...string) *process {
	t.Helper()
	return startProcess(t, c.command("quorlock", args...))
}

// run runs a client command to its end.
func (c *testCluster) run(t testing.TB, args ...string) outcome {
	t.Helper()
	return c.spawn(t, args...).wait(t)
}

// must runs a client command that has to succeed, and returns its output, trimmed.
func (c *testCluster) must(t testing.TB, args ...string) string {
	t.Helper()
	o := c.run(t, args...)
	require.Zero(t, o.status, "quorlock %v: %v", args, o)
	return strings.TrimSpace(o.stdout)
}

// dial returns a Go client that closes with the test.
func (c *testCluster) dial(t testing.TB, configure ...func(*client.Config)) *client.Client {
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

func (c *testCluster) config() client.Config {
	cfg := client.Config{Servers: c.clientAddrs(), Timeout: patience}
	if c.clientConfig != nil {
		c.clientConfig(&cfg)
	}
	return cfg
}

// args returns the node's command line, without the program.
func (n *testNode) args() []string {
	args := []string{
		"server", "--id", n.id, "--data-dir", n.dataDir,
		"--listen", n.clientAddr, "--cluster-listen", n.clusterAddr, "--http", n.httpAddr,
	}
	if len(n.join) > 0 {
		args = append(args, "--join", strings.Join(n.join, ","))
	}
	if n.expect > 0 {
		args = append(args, "--expect", strconv.Itoa(n.expect))
	}
	return append(args, n.flags...)
}

// start starts the node without waiting for it, killing it first if it runs.
func (n *testNode) start() {
	n.cluster.t.Helper()
	if n.process != nil {
		n.kill()
		n.earlier = n.logs()
	}
	n.process, n.frozen = launch(n.cluster.t, childCommand("quorlock", n.args()...)), false
}

func (n *testNode) up() bool { return n.process != nil && n.running() }

// stop ends the node as an operator would, with SIGTERM.
func (n *testNode) stop() outcome {
	n.cluster.t.Helper()
	n.signal(n.cluster.t, syscall.SIGTERM)
	return n.wait(n.cluster.t)
}

func (n *testNode) freeze() {
	n.signal(n.cluster.t, syscall.SIGSTOP)
	n.frozen = true
}

func (n *testNode) thaw() {
	n.signal(n.cluster.t, syscall.SIGCONT)
	n.frozen = false
}

// logs returns what all of the node's processes have printed.
func (n *testNode) logs() string {
	if n.process == nil {
		return ""
	}
	return n.earlier + n.output()
}

// leaderID returns whom the node follows, or "" if it cannot answer an exact read.
func (n *testNode) leaderID() string {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
	defer cancel()
	cfg := n.cluster.config()
	cfg.Servers, cfg.ReadFrom, cfg.Lazy = []string{n.clientAddr}, n.clientAddr, true
	cl, err := client.Dial(ctx, cfg)
	if err != nil {
		return ""
	}
	defer func() { _ = cl.Close() }()
	if _, err := cl.Inspect(ctx, "probe"); err != nil {
		return ""
	}
	status, _ := cl.Status(ctx) // no leader, if it fails
	return status.Leader
}
