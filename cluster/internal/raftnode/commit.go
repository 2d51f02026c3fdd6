package raftnode

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/cluster/term"
	"github.com/quorlock/quorlock/fsm"
)

// Propose returns once a batch has committed and this node has applied it. It
// can hang for as long as the disk does.
func (n *Node) Propose(batch []byte) (EntryID, error) {
	n.pending.begin(n.storage.now())
	future := n.raft.Apply(batch, n.cfg.Timeouts.Stall())
	if err := future.Error(); err != nil {
		return EntryID{}, err
	}
	applied := future.Response().(applyResult)
	if applied.err != nil {
		return EntryID{}, applied.err
	}
	n.pending.end()
	return EntryID{Index: future.Index(), Term: applied.raftTerm}, nil
}

// Barrier returns once all earlier entries have been applied. Raft calls a node leader before that.
func (n *Node) Barrier(ctx context.Context) error {
	n.pending.begin(n.storage.now())
	err := await(ctx, func() raft.Future { return n.raft.Barrier(n.cfg.Timeouts.Stall()) })
	if err == nil {
		n.pending.end()
	}
	return err
}

// pendingCommit is since when a leader has waited for a commit. A failed
// proposal does not end the wait, so one that Raft keeps refusing stalls too.
type pendingCommit struct {
	since atomic.Int64 // a term.Instant; zero if no commit is awaited
}

func (p *pendingCommit) begin(now term.Instant) { p.since.CompareAndSwap(0, max(int64(now), 1)) }
func (p *pendingCommit) end()                   { p.since.Store(0) }

// noteProgress gives the leader more time for its commit, because entries are
// reaching a follower. It gets none while it waits for its own disk.
func (n *Node) noteProgress() {
	if since := n.pending.since.Load(); since != 0 && n.storage.writes.Load() == 0 {
		n.pending.since.CompareAndSwap(since, max(int64(n.storage.now()), 1))
	}
}

// Stalled reports a leader whose commit has made no progress for too long. Raft
// would go on sending heartbeats while its disk hangs (hashicorp/raft#503).
func (n *Node) Stalled() bool {
	since := term.Instant(n.pending.since.Load())
	if since == 0 {
		return false
	}
	return time.Duration(n.storage.now()-since) > n.cfg.Timeouts.Stall()+timeFor(n.storage.batchBytes.Load(), minDiskRate)
}

// LastArrival returns when a batch or a snapshot last reached this node, or else when it started.
func (n *Node) LastArrival() term.Instant { return term.Instant(n.storage.arrived.Load()) }

func (n *Node) hasApplied(p fsm.Position) bool { return !n.fsm.state.Summary().Position.Before(p) }

// AwaitApplied returns once this node has applied the batch at p.
func (n *Node) AwaitApplied(ctx context.Context, p fsm.Position) error {
	return n.fsm.applied.Until(ctx, func() bool { return n.hasApplied(p) })
}

// AwaitCommitted is AwaitApplied for a batch that the leader is known to have
// committed as the given entry. It does not wait to hear that through Raft.
func (n *Node) AwaitCommitted(ctx context.Context, leader identity.ID, entry EntryID, p fsm.Position) error {
	if n.hasApplied(p) {
		return nil
	}
	waiting, stop := context.WithCancel(ctx)
	defer stop()
	go func() {
		if n.storage.grown.Until(waiting, func() bool { return n.storage.last.Load() >= entry.Index }) == nil {
			_ = n.transport.learnCommit(leader, entry) // if this fails, the leader's next message does it
		}
	}()
	return n.AwaitApplied(ctx, p)
}
