package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hashicorp/raft"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/locks"
)

func eventually(t *testing.T, what string, cond func() bool) {
	t.Helper()
	require.Eventually(t, cond, 30*time.Second, time.Millisecond, what)
}

// testNode is a node with a disk that a test can stall or fail.
type testNode struct {
	*Node
	disk *disk
}

type disk struct {
	gate       sync.Mutex
	waiting    atomic.Int32
	writesLeft atomic.Int32 // the write that takes this to zero fails
}

var errCrash = errors.New("the node crashes here")

func (d *disk) write() error {
	d.waiting.Add(1)
	d.gate.Lock()
	defer d.gate.Unlock()
	d.waiting.Add(-1)
	if d.writesLeft.Add(-1) == 0 {
		return errCrash
	}
	return nil
}

func (d *disk) stall(t *testing.T) (resume func()) {
	d.gate.Lock()
	resume = sync.OnceFunc(d.gate.Unlock)
	t.Cleanup(resume)
	return resume
}

func startNode(t *testing.T, cfg Config) testNode {
	t.Helper()
	d := new(disk)
	cfg.Listen, cfg.Faults.BeforeWrite = cmp.Or(cfg.Listen, "127.0.0.1:0"), d.write
	if cfg.DataDir == "" {
		cfg.DataDir = t.TempDir()
	}
	n, err := Start(cfg)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, n.Close()) })
	return testNode{n, d}
}

// restart brings the node back on a new port, from which it calls its peers.
func (n testNode) restart(t *testing.T) testNode {
	t.Helper()
	require.NoError(t, n.Close())
	return startNode(t, n.cfg)
}

// slowTimers keeps Raft from holding an election of its own while a test runs.
const slowTimers = 16 * time.Second

// startCluster returns three settled nodes, the followers in the order of their ids.
func startCluster(t *testing.T) (leader, first, second testNode) {
	t.Helper()
	var nodes []testNode
	var join []string
	for i := range 3 {
		n := startNode(t, Config{ID: fmt.Sprint("n", i), Expect: 3, Join: join, FailureTimeout: slowTimers})
		nodes, join = append(nodes, n), []string{n.Addr()}
	}
	eventually(t, "all have caught up", func() bool {
		return !slices.ContainsFunc(nodes, func(n testNode) bool {
			me := n.self.get() // once these are stored, only the log is written
			return !me.Admitted || len(me.Peers) < 2 || n.catchUp(t.Context(), 1) != nil
		})
	})
	require.Equal(t, raft.Leader, nodes[0].raft.State())
	awaitEqualLogs(t, nodes...)
	return nodes[0], nodes[1], nodes[2]
}

func awaitEqualLogs(t *testing.T, nodes ...testNode) {
	t.Helper()
	eventually(t, "the logs are equal", func() bool {
		return !slices.ContainsFunc(nodes, func(n testNode) bool { return n.raft.LastIndex() != nodes[0].raft.LastIndex() })
	})
}

func (n testNode) commit(ctx context.Context) error { return n.atTable(ctx, func(*locks.Table) {}) }

// receiveEntries hands the node a message as if a leader had sent it, with none of a sender's corrections.
func (n testNode) receiveEntries(req *raft.AppendEntriesRequest) (resp raft.AppendEntriesResponse, err error) {
	err = n.transport.NetworkTransport.AppendEntries(n.id, raft.ServerAddress(n.id), req, &resp)
	return resp, err
}

func (n testNode) receiveVoteRequest(from raft.ServerID, term uint64, last entryID) (granted bool, err error) {
	var resp raft.RequestVoteResponse
	err = n.transport.NetworkTransport.RequestVote(n.id, raft.ServerAddress(n.id), &raft.RequestVoteRequest{
		RPCHeader: header(from), Term: term, LastLogIndex: last.index, LastLogTerm: last.term, LeadershipTransfer: true,
	}, &resp)
	return resp.Granted, err
}
