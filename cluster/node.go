// Package cluster is one node: Raft on bolt, gossip, the leader's epochs and
// the follower's view. It is the only package that uses those libraries.
//
// To embed a node that clients can reach, use package rpc/server.
package cluster

import (
	"context"
	"errors"
	"fmt"
	"math"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"

	"github.com/quorlock/quorlock/cluster/internal/fsync"
	"github.com/quorlock/quorlock/cluster/term"
	"github.com/quorlock/quorlock/fsm"
)

// Node is a running member of a cluster. Its methods are safe for concurrent use.
type Node struct {
	cfg       Config
	id        raft.ServerID
	log       hclog.Logger
	throttled hclog.Logger
	timeouts  timeouts

	ctx     context.Context // ends when the node is closed or has failed
	fail    context.CancelCauseFunc
	tasks   sync.WaitGroup
	running atomic.Bool // raft is set
	closing sync.Once

	self      self
	store     *store
	snapshots *snapshotStore
	machine   *machine
	raft      *raft.Raft
	network   *network
	transport *transport
	calls     *calls
	gossip    *gossip
	directory directory
	pledge    pledge

	leadership  broadcast // the reign or this node's epoch has changed
	leader      atomic.Pointer[leader]
	owedSince   atomic.Int64 // a term.Instant: since when a commit is awaited; zero if none is
	handingOver atomic.Bool

	suspicion broadcast     // the reign has changed, or whether its leader is lost
	suspected atomic.Uint64 // the Raft term whose leader this node has lost
	rounds    rounds
	meter     meter
}

var errClosed = errors.New("the node was closed")

// Start opens the data folder and the cluster port, and returns without
// waiting for a leader.
func Start(cfg Config) (*Node, error) {
	cfg, err := cfg.complete()
	if err != nil {
		return nil, err
	}
	if cfg.Limits.StateBytes <= 0 {
		cfg.Limits.StateBytes = fittedStateBytes()
	}
	n := &Node{cfg: cfg, log: cfg.Logger, throttled: newThrottle(cfg.Logger), timeouts: timeouts{failure: cfg.FailureTimeout}}
	n.ctx, n.fail = context.WithCancelCause(context.Background())
	if err := n.start(); err != nil {
		_ = n.Close()
		return nil, err
	}
	n.log.Info("started", "version", cfg.Version)
	n.warnOfLongTimeouts()
	return n, nil
}

func (n *Node) start() (err error) {
	if err := n.openStorage(); err != nil {
		return explainFolder(n.cfg.DataDir, err)
	}
	resumed, err := n.resumeBootstrap()
	if err != nil {
		return err
	}
	if n.network, err = listen(n.cfg.Listen, n.cfg.Advertise); err != nil {
		return err
	}
	if n.calls, err = newCalls(n); err != nil {
		return err
	}
	n.transport, n.gossip = newTransport(n), newGossip(n)
	if err := n.startRaft(); err != nil {
		return explainFolder(n.cfg.DataDir, err)
	}
	observations := make(chan raft.Observation, 1)
	n.raft.RegisterObserver(raft.NewObserver(observations, false, func(o *raft.Observation) bool {
		_, wanted := o.Data.(raft.LeaderObservation)
		return wanted
	}))
	if err := n.gossip.start(); err != nil {
		return err
	}
	for _, task := range []func(){n.transport.passRequests, n.acceptLinks, n.gossip.readPackets, n.gossip.rejoin, n.remember, n.compact, n.campaign} {
		n.tasks.Go(task)
	}
	n.tasks.Go(n.gossip.resolveMembers)
	n.tasks.Go(func() { n.follow(observations) })
	if n.self.get().Cluster == "" {
		n.tasks.Go(n.found)
		return nil
	}
	if voters := n.voters(); resumed || (len(voters) == 1 && voters[0] == n.id) {
		return n.transport.electSelf() // there is nobody to wait for
	}
	return nil
}

func (n *Node) openStorage() error {
	db, err := openFolder(n.cfg.DataDir)
	if err != nil {
		return err
	}
	n.store = &store{Store: db, node: n}
	if n.store.cache, err = raft.NewLogCache(cachedEntries, db); err != nil {
		return err
	}
	n.store.noteArrival() // whatever the log holds may have come a moment ago
	n.machine = &machine{node: n, state: fsm.New()}
	if n.snapshots, err = openSnapshots(n.cfg.DataDir, n.libraryLog("snapshots"), fsync.Path); err != nil {
		return err
	}
	n.snapshots.beforeWrite, n.snapshots.saved = n.cfg.Faults.BeforeWrite, n.store.dropSuperseded
	hasState, err := raft.HasExistingState(db, db, n.snapshots)
	if err != nil {
		return err
	}
	n.self.store = n.store
	if err := n.self.load(n.cfg.ID, hasState); err != nil {
		return err
	}
	me := n.self.get()
	if me.Supplants != nil {
		return errSupplants(n.cfg.ID, *me.Supplants)
	}
	n.id = me.ID
	for _, p := range me.Peers {
		n.directory.learn(p)
	}
	return n.store.dropSuperseded(n.snapshots.newest()) // in case the last run ended just before
}

// newRaft is raft.NewRaft, except in a test.
var newRaft = raft.NewRaft

// startRaft reports damage only where a snapshot has shown it. The log has been
// checked already, so any other failure is a bug or will pass, and is no reason
// to empty the folder.
func (n *Node) startRaft() (err error) {
	cfg := raft.DefaultConfig()
	cfg.LocalID, cfg.Logger = n.id, n.libraryLog("raft")
	timeout := n.timeouts.raft()
	cfg.HeartbeatTimeout, cfg.ElectionTimeout, cfg.LeaderLeaseTimeout = timeout, timeout, timeout
	cfg.CommitTimeout = 100 * time.Millisecond // readers do not wait for it: see learnCommit
	cfg.SnapshotThreshold = math.MaxUint64     // see compact.go
	cfg.MaxAppendEntries = cachedEntries
	cfg.ShutdownOnRemove = false
	defer func() {
		p := recover()
		switch {
		case n.Err() != nil: // a write or the snapshot has failed
			err = n.Err()
		case p != nil:
			n.log.Error("Raft panicked as it started", "panic", p, "stack", string(debug.Stack()))
			err = fmt.Errorf("cannot start Raft: %v", p)
		}
	}()
	if n.raft, err = newRaft(cfg, n.machine, n.store, n.store, n.snapshots, n.transport); err != nil {
		return fmt.Errorf("cannot start Raft: %w", err)
	}
	n.running.Store(true)
	return nil
}

func (n *Node) now() term.Instant { return term.Instant(n.cfg.Faults.Clock()) }

// Addr returns the cluster address that the node gives out.
func (n *Node) Addr() string { return n.network.advertised }

// Done is closed when the node has been closed or has failed. A failed node
// serves nothing, and must still be closed.
func (n *Node) Done() <-chan struct{} { return n.ctx.Done() }

// Err returns why the node failed, or nil.
func (n *Node) Err() error {
	if err := context.Cause(n.ctx); !errors.Is(err, errClosed) {
		return err
	}
	return nil
}

// Close stops the node, and tells no other. It stays a member of its cluster.
func (n *Node) Close() (err error) {
	n.closing.Do(func() {
		n.fail(errClosed)
		if n.network != nil {
			n.network.close()
		}
		if n.raft != nil {
			err = n.raft.Shutdown().Error()
		} else if n.transport != nil {
			_ = n.transport.Close()
		}
		n.tasks.Wait()
		if n.gossip != nil && n.gossip.list != nil {
			_ = n.gossip.list.Shutdown()
		}
		if n.store != nil {
			err = errors.Join(err, n.store.Close())
		}
	})
	return err
}
