package raftnode

import (
	"context"
	"fmt"
	"math"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"

	"github.com/quorlock/quorlock/cluster/internal/datadir"
	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/cluster/internal/logging"
	"github.com/quorlock/quorlock/cluster/internal/peernet"
	"github.com/quorlock/quorlock/cluster/internal/timing"
	"github.com/quorlock/quorlock/cluster/internal/wait"
	"github.com/quorlock/quorlock/fsm"
)

// EntryID names a log entry.
type EntryID = datadir.EntryID

// Config describes a node's Raft.
type Config struct {
	Self          identity.Record
	Storage       *Storage
	Network       *peernet.Network
	Timeouts      *timing.Timeouts
	SnapshotBytes int
	Logger        hclog.Logger
}

// Node is a running Raft. Its methods are safe for concurrent use.
type Node struct {
	cfg   Config
	id    identity.ID
	ctx   context.Context
	tasks sync.WaitGroup

	raft      *raft.Raft
	storage   *Storage
	fsm       *fsmAdapter
	transport *transport

	pending pendingCommit
	lostIn  atomic.Uint64 // the term whose leader this node has lost
	changed wait.Signal   // fired when that or the leadership changes
}

// Start starts Raft, which runs until ctx ends.
func Start(ctx context.Context, cfg Config) (*Node, error) {
	s := cfg.Storage
	n := &Node{cfg: cfg, id: cfg.Self.ID, ctx: ctx, storage: s, fsm: &fsmAdapter{storage: s, state: fsm.New()}}
	if err := s.dropSuperseded(s.snapshots.Newest()); err != nil { // in case the last run ended just before
		return nil, err
	}
	resumed, err := s.resumeBootstrap(cfg.Self.InitialMembers)
	if err != nil {
		return nil, err
	}
	n.transport = newTransport(n)
	if err := n.startRaft(); err != nil {
		_ = n.transport.Close()
		return nil, err
	}
	s.raft.Store(n.raft)
	n.tasks.Go(n.transport.passRequests)
	n.tasks.Go(n.compact)
	if voters := n.Members().Voters(); resumed || slices.Equal(voters, []identity.ID{n.id}) {
		// There is nobody to wait for. If this fails, the next pre-vote does it.
		// It dials this node, so it must be over before the caller adds handlers to the network.
		_ = n.transport.electSelf()
	}
	return n, nil
}

// newRaft is raft.NewRaft, except in a test.
var newRaft = raft.NewRaft

// startRaft reports damage only where a snapshot has shown it. The log has been
// checked already, so any other failure is a bug or will pass, and is no reason
// to empty the folder.
func (n *Node) startRaft() (err error) {
	cfg := raft.DefaultConfig()
	cfg.LocalID, cfg.Logger = n.id, libraryLog(n.ctx, n.cfg.Logger, "raft")
	timeout := n.cfg.Timeouts.Raft()
	cfg.HeartbeatTimeout, cfg.ElectionTimeout, cfg.LeaderLeaseTimeout = timeout, timeout, timeout
	cfg.CommitTimeout = commitTimeout
	cfg.SnapshotThreshold = math.MaxUint64 // see compact.go
	cfg.MaxAppendEntries = cachedEntries
	cfg.ShutdownOnRemove = false
	defer func() {
		p := recover()
		switch {
		case n.raft != nil:
		case n.ctx.Err() != nil: // a write or the snapshot has failed
			err = context.Cause(n.ctx)
		case p != nil:
			n.cfg.Logger.Error("Raft panicked as it started", "panic", p, "stack", string(debug.Stack()))
			err = fmt.Errorf("cannot start Raft: %v", p)
		}
	}()
	if n.raft, err = newRaft(cfg, n.fsm, n.storage, n.storage, n.storage.snapshots, n.transport); err != nil {
		return fmt.Errorf("cannot start Raft: %w", err)
	}
	return nil
}

// libraryLog leaves out the errors that Raft logs when a peer is away or leadership moves.
func libraryLog(ctx context.Context, to hclog.Logger, name string) hclog.Logger {
	return logging.Library(ctx, to.Named(name),
		"failed to heartbeat to", "failed to appendEntries to", "failed to make requestVote RPC",
		"failed to decode incoming command", "failed to flush response", "peer has newer term",
		"failed to pipeline appendEntries",
		"failed to get log", // so it sends a snapshot
	)
}

// Close waits for Raft to stop. The context must have ended.
func (n *Node) Close() error {
	defer n.tasks.Wait()
	return n.raft.Shutdown().Error()
}

// State returns what has been applied.
func (n *Node) State() *fsm.State { return n.fsm.state }

// Indexes returns the last entries that are stored here, known to be committed, and handed to the FSM.
func (n *Node) Indexes() (last, commit, applied uint64) {
	return n.raft.LastIndex(), n.raft.CommitIndex(), n.raft.AppliedIndex()
}

// LastEntry returns the newest entry in the log or the snapshot.
func (n *Node) LastEntry() EntryID {
	var entry raft.Log
	last, snapshot := n.raft.LastIndex(), n.storage.snapshots.Newest()
	if last <= snapshot.Index || n.storage.GetLog(last, &entry) != nil {
		return EntryID{Index: last, Term: snapshot.Term}
	}
	return EntryID{Index: last, Term: entry.Term}
}

// await runs a Raft operation and returns by ctx's end, which its
// future may not (hashicorp/raft#498).
func await[F raft.Future](ctx context.Context, start func() F) error {
	done := make(chan error, 1)
	go func() { done <- start().Error() }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}
