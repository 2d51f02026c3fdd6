package raftnode

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hashicorp/raft"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/cluster/internal/peernet"
	"github.com/quorlock/quorlock/cluster/internal/peernet/peernettest"
	"github.com/quorlock/quorlock/cluster/internal/timing"
	"github.com/quorlock/quorlock/cluster/term"
	"github.com/quorlock/quorlock/cluster/testkit"
)

// slowTimers keeps Raft from holding an election of its own while a test runs.
const slowTimers = 16 * time.Second

var errCrash = errors.New("the node crashes here")

// testNode is a real Raft on a real folder, with a disk that a test can stall or fail.
type testNode struct {
	*Node
	setup
	disk *testkit.Disk
	port peernettest.Port
	stop func()
}

// setup is what a node keeps over a restart.
type setup struct {
	dir   string
	self  identity.Record
	book  *identity.Book // shared by a cluster, in place of gossip
	clock *atomic.Int64  // stands still unless the test moves it
}

func newSetup(t *testing.T, id identity.ID) setup {
	return setup{dir: t.TempDir(), self: identity.Record{ID: id}, book: new(identity.Book), clock: new(atomic.Int64)}
}

func (s setup) start(t *testing.T) (testNode, error) {
	s.self.Boots++
	n := testNode{setup: s, disk: new(testkit.Disk)}
	ctx, fail := context.WithCancelCause(context.Background())
	port := peernettest.Listen(ctx, t, identity.Peer{ID: s.self.ID, Boot: s.self.Boots},
		peernet.Config{Book: s.book, Timeouts: timing.New(slowTimers)})
	storage, err := OpenStorage(ctx, StorageConfig{
		Dir: s.dir, Clock: func() term.Instant { return term.Instant(s.clock.Load()) },
		BeforeWrite: n.disk.BeforeWrite, Fail: fail, Logger: port.Config.Logger,
	})
	require.NoError(t, err)
	require.NoError(t, identity.Write(storage, s.self))
	n.Node, err = Start(ctx, Config{
		Self: s.self, Storage: storage, Network: port.Network,
		Timeouts: port.Config.Timeouts, SnapshotBytes: 8 << 20, Logger: port.Config.Logger,
	})
	n.stop = sync.OnceFunc(func() {
		fail(nil)
		if n.Node != nil {
			require.NoError(t, n.Close())
		}
		require.NoError(t, storage.Close())
	})
	t.Cleanup(n.stop)
	n.port = port
	port.Start()
	s.book.Learn(port.Self())
	if err == nil {
		go port.KeepSpares(func() []identity.ID { return n.Members().IDs() })
	}
	return n, err
}

func (s setup) mustStart(t *testing.T) testNode {
	t.Helper()
	n, err := s.start(t)
	require.NoError(t, err)
	return n
}

// restart brings the node back on a new port.
func (n testNode) restart(t *testing.T) testNode {
	t.Helper()
	n.stop()
	return n.mustStart(t)
}

// startCluster returns three nodes whose logs are equal and committed.
func startCluster(t *testing.T) (leader, first, second testNode) {
	t.Helper()
	ids, book := []identity.ID{"n0/x", "n1/x", "n2/x"}, new(identity.Book)
	var nodes []testNode
	for _, id := range ids {
		s := newSetup(t, id)
		s.book = book
		nodes = append(nodes, s.mustStart(t))
	}
	leader = nodes[0]
	_, err := leader.Bootstrap(t.Context(), ids)
	require.NoError(t, err)
	testkit.Eventually(t, "it leads", leader.IsLeader)
	require.NoError(t, leader.raft.Barrier(0).Error())
	testkit.Eventually(t, "all have committed everything", func() bool {
		return !slices.ContainsFunc(nodes, func(n testNode) bool { return n.raft.CommitIndex() != leader.raft.LastIndex() })
	})
	return leader, nodes[1], nodes[2]
}

// receiveEntries hands the node a message as if a leader had sent it, with none of a sender's corrections.
func (n testNode) receiveEntries(req *raft.AppendEntriesRequest) (resp raft.AppendEntriesResponse, err error) {
	err = n.transport.NetworkTransport.AppendEntries(n.id, raft.ServerAddress(n.id), req, &resp)
	return resp, err
}

func (n testNode) receiveVoteRequest(from identity.ID, term uint64, last EntryID) (granted bool, err error) {
	var resp raft.RequestVoteResponse
	err = n.transport.NetworkTransport.RequestVote(n.id, raft.ServerAddress(n.id), &raft.RequestVoteRequest{
		RPCHeader: header(from), Term: term, LastLogIndex: last.Index, LastLogTerm: last.Term, LeadershipTransfer: true,
	}, &resp)
	return resp.Granted, err
}
