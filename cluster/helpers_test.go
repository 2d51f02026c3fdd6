package cluster

import (
	"cmp"
	"fmt"
	"io"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/hashicorp/raft"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/cluster/internal/peernet"
	"github.com/quorlock/quorlock/cluster/testkit"
)

// These tests need several of a node's parts together. Each part has its own as well.

// testNode is a node with a disk that a test can stall or fail.
type testNode struct {
	*Node
	disk *testkit.Disk
}

func startNode(t *testing.T, cfg Config) testNode {
	t.Helper()
	disk := new(testkit.Disk)
	cfg.Listen, cfg.Faults.BeforeWrite = cmp.Or(cfg.Listen, "127.0.0.1:0"), disk.BeforeWrite
	if cfg.DataDir == "" {
		cfg.DataDir = t.TempDir()
	}
	n, err := Start(cfg)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, n.Close()) })
	return testNode{n, disk}
}

// restart brings the node back on a new port, from which it calls its peers.
func (n testNode) restart(t *testing.T) testNode {
	t.Helper()
	require.NoError(t, n.Close())
	return startNode(t, n.cfg)
}

func (n testNode) awaitReady(t *testing.T) {
	t.Helper()
	testkit.Eventually(t, n.cfg.ID+" is ready", func() bool { return n.Ready(t.Context()) == nil })
}

// slowTimers keeps Raft from holding an election of its own while a test runs.
const slowTimers = 16 * time.Second

// startCluster returns three voters with equal logs, the followers in the order of their ids.
func startCluster(t *testing.T) (leader, first, second testNode) {
	t.Helper()
	var nodes []testNode
	var join []string
	for i := range 3 {
		n := startNode(t, Config{ID: fmt.Sprint("n", i), Expect: 3, Join: join, FailureTimeout: slowTimers})
		nodes, join = append(nodes, n), []string{n.Addr()}
	}
	for _, n := range nodes {
		testkit.Eventually(t, "it writes nothing more but its log", func() bool {
			me := n.self.Get()
			return me.Admitted && len(me.Peers) == 2 && !me.Peers[0].Joining && !me.Peers[1].Joining
		})
		n.awaitReady(t)
	}
	require.True(t, nodes[0].raft.IsLeader())
	testkit.Eventually(t, "the logs are equal", func() bool {
		return !slices.ContainsFunc(nodes, func(n testNode) bool { return n.raft.LastEntry() != nodes[0].raft.LastEntry() })
	})
	return nodes[0], nodes[1], nodes[2]
}

// rawRaft sends the node's Raft whatever messages a test likes.
func (n testNode) rawRaft(t *testing.T) *raft.NetworkTransport {
	transport := raft.NewNetworkTransport(selfStreams{n}, 1, 0, io.Discard)
	t.Cleanup(func() { _ = transport.Close() })
	return transport
}

type selfStreams struct{ node testNode }

func (s selfStreams) Dial(raft.ServerAddress, time.Duration) (net.Conn, error) {
	return s.node.network.Dial(s.node.ctx, s.node.id, peernet.Raft)
}
func (selfStreams) Accept() (net.Conn, error) { return nil, net.ErrClosed }
func (selfStreams) Close() error              { return nil }
func (s selfStreams) Addr() net.Addr          { return s.node.network.BoundAddr() }

func header(from identity.ID) raft.RPCHeader {
	return raft.RPCHeader{ProtocolVersion: raft.ProtocolVersionMax, ID: []byte(from), Addr: []byte(from)}
}
