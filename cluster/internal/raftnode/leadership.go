package raftnode

import (
	"context"
	"fmt"
	"time"

	"github.com/hashicorp/raft"

	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/cluster/internal/wait"
)

// Leadership is a Raft term and its leader, as far as this node knows.
type Leadership struct {
	Leader identity.ID // empty while there is none
	Term   uint64
}

// Leadership returns the current one, even if this node has lost its leader.
func (n *Node) Leadership() Leadership {
	_, leader := n.raft.LeaderWithID()
	return Leadership{leader, n.raft.CurrentTerm()}
}

// IsLeader reports whether Raft has this node lead.
func (n *Node) IsLeader() bool { return n.raft.State() == raft.Leader }

// Changed is fired when the leadership changes, or whether its leader is lost.
func (n *Node) Changed() *wait.Signal { return &n.changed }

// WatchLeadership calls begin for each leadership, with a context that ends with
// it. It runs until the node stops, and begin must not block.
func (n *Node) WatchLeadership(begin func(context.Context, Leadership)) {
	observations := make(chan raft.Observation, 1) // each only prompts a look
	n.raft.RegisterObserver(raft.NewObserver(observations, false, func(o *raft.Observation) bool {
		_, wanted := o.Data.(raft.LeaderObservation)
		return wanted
	}))
	tick := time.NewTicker(leadershipPoll)
	defer tick.Stop()
	for n.ctx.Err() == nil {
		current := n.Leadership()
		ctx, end := context.WithCancel(n.ctx)
		n.pending.end()
		begin(ctx, current)
		n.changed.Fire()
		for n.Leadership() == current && n.ctx.Err() == nil {
			select {
			case <-observations:
			case <-tick.C:
			case <-n.ctx.Done():
			}
		}
		end()
	}
}

// SetLeaderLost records the term whose leader this node has lost, or zero.
// Raft's own timer would take far longer to notice.
func (n *Node) SetLeaderLost(term uint64) {
	if n.lostIn.Swap(term) != term {
		n.changed.Fire()
	}
}

// Leaderless reports whether this node knows of no leader, or has lost it.
func (n *Node) Leaderless() bool {
	l := n.Leadership()
	return l.Leader == "" || (l.Leader != n.id && n.lostIn.Load() == l.Term)
}

// MayWin reports a candidate that nobody has refused, and that has not waited too long.
func (n *Node) MayWin() bool {
	if n.raft.State() != raft.Candidate || n.transport.refusedIn.Load() == n.raft.CurrentTerm() {
		return false
	}
	stood := n.transport.stoodAt.Load()
	return stood != nil && time.Since(*stood) < n.cfg.Timeouts.Stall()
}

// Campaign stands for election, because the given term has no leader. A
// candidate does nothing unless it can no longer win.
func (n *Node) Campaign(term uint64) error {
	if n.raft.State() == raft.Candidate {
		if n.MayWin() {
			return nil
		}
		if err := n.transport.withdraw(term); err != nil || !n.Leaderless() {
			return err
		}
	}
	return n.transport.electSelf()
}

// Transfer passes leadership to a voter, and returns once another node leads.
func (n *Node) Transfer(ctx context.Context, to identity.ID) error {
	err := await(ctx, func() raft.Future { return n.raft.LeadershipTransferToServer(to, raft.ServerAddress(to)) })
	if err != nil {
		return fmt.Errorf("hand over to %s: %w", identity.Name(to), err)
	}
	// The transferee may need this node's vote, so stay until it has won.
	return n.changed.Until(ctx, func() bool {
		leader := n.Leadership().Leader
		return leader != "" && leader != n.id
	})
}
