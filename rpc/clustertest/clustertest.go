// Package clustertest starts a real three-node cluster inside a test:
//
//	c := clustertest.Start(t).Client(t)
package clustertest

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/server"
)

const (
	// waitTimeout bounds every wait, generously, for busy machines.
	waitTimeout  = 30 * time.Second
	pollInterval = 5 * time.Millisecond
)

// Cluster is three nodes on loopback, with real Raft and real disks.
type Cluster struct {
	dir string

	mu      sync.Mutex
	configs []server.Config
	servers []*server.Server // nil while stopped
}

// Start returns a cluster that has a leader and stops with the test. Each
// function may change each node's configuration before it starts.
func Start(t testing.TB, configure ...func(*server.Config)) *Cluster {
	t.Helper()
	c, err := New(configure...)
	if err != nil {
		t.Fatalf("start cluster: %v", err)
	}
	t.Cleanup(func() {
		if err := c.Close(); err != nil {
			t.Errorf("stop cluster: %v", err)
		}
	})
	return c
}

// New is Start for a TestMain or an example. The caller must Close the cluster.
func New(configure ...func(*server.Config)) (*Cluster, error) {
	dir, err := os.MkdirTemp("", "quorlock-test-")
	if err != nil {
		return nil, err
	}
	c := &Cluster{dir: dir}
	for i := 0; i < 3 && err == nil; i++ {
		err = c.add(fmt.Sprintf("n%d", i+1), configure)
	}
	if err == nil {
		_, err = c.awaitLeader()
	}
	if err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

func (c *Cluster) add(id string, configure []func(*server.Config)) error {
	host, port, err := testkit.FindPorts(2)
	if err != nil {
		return err
	}
	clients, peers := fmt.Sprintf("%s:%d", host, port), fmt.Sprintf("%s:%d", host, port+1)
	cfg := server.Config{Listen: clients}
	cfg.Node.ID, cfg.Node.DataDir, cfg.Node.Listen, cfg.Node.Expect = id, filepath.Join(c.dir, id), peers, 3
	for _, s := range c.servers {
		cfg.Node.Join = append(cfg.Node.Join, s.Node().Addr())
	}
	for _, change := range configure {
		change(&cfg)
	}
	s, err := server.Start(cfg)
	if err == nil {
		c.configs, c.servers = append(c.configs, cfg), append(c.servers, s)
	}
	return err
}

// Addrs returns the client addresses of the nodes, by index.
func (c *Cluster) Addrs() []string {
	addrs := make([]string, len(c.configs))
	for i, cfg := range c.configs {
		addrs[i] = cfg.Listen
	}
	return addrs
}

// Client returns a client that closes with the test. Each function may change
// its configuration first.
func (c *Cluster) Client(t testing.TB, configure ...func(*client.Config)) *client.Client {
	t.Helper()
	cfg := client.Config{Servers: c.Addrs(), Timeout: waitTimeout}
	for _, change := range configure {
		change(&cfg)
	}
	cl, err := client.Dial(context.Background(), cfg)
	if err != nil {
		t.Fatalf("dial cluster: %v", err)
	}
	t.Cleanup(func() { _ = cl.Close() }) // fails only if the test has left no quorum
	return cl
}

// Server returns a node, or nil while it is stopped.
func (c *Cluster) Server(i int) *server.Server {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.servers[i]
}

// Leader waits until every running node is caught up with one leader, and
// returns its index.
func (c *Cluster) Leader(t testing.TB) int {
	t.Helper()
	i, err := c.awaitLeader()
	if err != nil {
		t.Fatal(err)
	}
	return i
}

func (c *Cluster) awaitLeader() (int, error) {
	ctx, cancel := context.WithTimeout(context.Background(), waitTimeout)
	defer cancel()
	for ; ctx.Err() == nil; time.Sleep(pollInterval) {
		if i := c.agreedLeader(ctx); i >= 0 {
			return i, nil
		}
	}
	return -1, fmt.Errorf("the nodes did not agree on a leader in %v", waitTimeout)
}

func (c *Cluster) agreedLeader(ctx context.Context) int {
	leader, name := -1, ""
	for i := range c.configs {
		s := c.Server(i)
		if s == nil {
			continue
		}
		status := s.Node().Status()
		if status.Leader == "" || (name != "" && status.Leader != name) || s.Node().Ready(ctx) != nil {
			return -1
		}
		name = status.Leader
		if name == status.ID {
			leader = i
		}
	}
	return leader
}

// Kill stops a node as a crash would, with no hand-over.
func (c *Cluster) Kill(i int) {
	c.mu.Lock()
	s := c.servers[i]
	c.servers[i] = nil
	c.mu.Unlock()
	if s != nil {
		_ = s.Close()
	}
}

// KillLeader kills the leader, and returns its index without waiting for another.
func (c *Cluster) KillLeader(t testing.TB) int {
	t.Helper()
	i := c.Leader(t)
	c.Kill(i)
	return i
}

// Restart starts a node again on its data folder and addresses, killing it
// first if it runs.
func (c *Cluster) Restart(t testing.TB, i int) {
	t.Helper()
	c.Kill(i)
	s, err := server.Start(c.configs[i])
	if err != nil {
		t.Fatalf("restart node %d: %v", i, err)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.servers[i] = s
}

// Close stops every node and deletes their data.
func (c *Cluster) Close() error {
	for i := range c.servers {
		c.Kill(i)
	}
	return os.RemoveAll(c.dir)
}
