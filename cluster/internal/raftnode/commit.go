package raftnode

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/cluster/term"
	"github.com/quorlock/quorlock/fsm"
)

// Proposal waits until a batch has committed and this node has applied it. It can
// hang for as long as the disk does.
type Proposal func() (EntryID, error)

// Propose puts a batch in the log, behind those proposed before it.
func (n *Node) Propose(batch []byte) Proposal {
	committed := n.pending.begin(n.storage.now)
	future := n.raft.Apply(batch, n.cfg.Timeouts.Stall())
	return func() (EntryID, error) {
		if err := future.Error(); err != nil {
			return EntryID{}, err
		}
		applied := future.Response().(applyResult)
		if applied.err != nil {
			return EntryID{}, applied.err
		}
		committed()
		return EntryID{Index: future.Index(), Term: applied.raftTerm}, nil
	}
}

// AwaitOwnLog returns once this node has applied every batch in its log. Raft calls
// a node leader before that. A barrier would show the same, at the cost of a commit.
func (n *Node) AwaitOwnLog(ctx context.Context) error {
	index := n.raft.LastIndex()
	applied := func() bool { return index <= max(n.fsm.index.Load(), n.storage.snapshots.Newest().Index) }
	for ; !applied(); index-- {
		var entry raft.Log
		if err := n.storage.GetLog(index, &entry); err != nil {
			return err
		}
		if entry.Type == raft.LogCommand {
			committed := n.pending.begin(n.storage.now)
			err := n.fsm.applied.Until(ctx, applied)
			if err == nil {
				committed()
			}
			return err
		}
	}
	return nil
}

// QuorumDistance returns the network's round trip to the nearest voters that make a quorum with this node.
func (n *Node) QuorumDistance() time.Duration {
	distances := []time.Duration{0}
	for _, id := range n.Members().Voters() {
		if id != n.id {
			distances = append(distances, n.cfg.Timeouts.Distance(identity.Name(id)))
		}
	}
	slices.Sort(distances)
	return distances[len(distances)/2]
}

// pendingCommit is since when a leader has waited for a commit. A failed
// proposal does not end the wait, so one that Raft keeps refusing stalls too.
type pendingCommit struct {
	since atomic.Int64 // a term.Instant; zero if no commit is awaited

	mu    sync.Mutex
	begun int // how many waits
}

// begin starts a wait. Its commit ends all waiting, or starts the time anew if a later one has begun.
func (p *pendingCommit) begin(now func() term.Instant) (committed func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.since.CompareAndSwap(0, max(int64(now()), 1))
	p.begun++
	mine := p.begun
	return func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		if p.begun == mine {
			p.end()
		} else {
			p.restart(now())
		}
	}
}

func (p *pendingCommit) end() { p.since.Store(0) }

func (p *pendingCommit) restart(now term.Instant) {
	if since := p.since.Load(); since != 0 {
		p.since.CompareAndSwap(since, max(int64(now), 1))
	}
}

// noteProgress gives the leader more time for its commit, because entries are
// reaching a follower. It gets none while it waits for its own disk.
func (n *Node) noteProgress() {
	if n.storage.writes.Load() == 0 {
		n.pending.restart(n.storage.now())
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
