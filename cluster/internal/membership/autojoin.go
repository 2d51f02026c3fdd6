package membership

import (
	"context"
	"errors"
	"slices"

	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/cluster/internal/leader"
	"github.com/quorlock/quorlock/cluster/internal/raftnode"
	"github.com/quorlock/quorlock/cluster/internal/wait"
)

// AutoJoin runs while this node leads. It adds the nodes that ask to join as
// learners, and promotes each once it has caught up.
func (m *Manager) AutoJoin(ctx context.Context) {
	toldRemoved := make(map[identity.Peer]bool)
	for {
		changed, again := m.cfg.Gossip.Changed(), idlePoll
		for _, p := range m.cfg.Gossip.Alive() {
			if p.Joining {
				again = joiningPoll
			}
			err := m.reconcile(ctx, p, toldRemoved)
			if err != nil && !errors.Is(err, leader.ErrNotLeader) && ctx.Err() == nil {
				m.throttled.Warn("cannot admit a node", "node", identity.Name(p.ID), "address", p.Addr, "error", err)
			}
		}
		if !wait.Sleep(ctx, again, changed) {
			return
		}
	}
}

// reconcile takes one node a step further. It asks the node itself, because gossip
// still lists nodes that have died, or that no longer want to join.
func (m *Manager) reconcile(ctx context.Context, p identity.Peer, toldRemoved map[identity.Peer]bool) error {
	isRemoved := func() bool { return !m.cfg.Raft.Members().Has(p.ID) && slices.Contains(m.cfg.Self.Get().Removed, p.ID) }
	if out := isRemoved(); (out && toldRemoved[p]) || (!out && !p.Joining) {
		return nil
	}
	if !m.answers(ctx, p.ID) {
		return nil // a silent node must not hold up an operator's changes
	}
	return m.change(ctx, func(ctx context.Context) error {
		// It may have been away when it was removed. It is told within a change,
		// or the notice could overtake an operator's invitation and undo that.
		if isRemoved() {
			toldRemoved[p] = m.notify(ctx, p.ID, Notice{p.ID, removed}) == nil
			return nil
		}
		progress, err := m.checkProgress(ctx, p.ID)
		member, isMember := m.cfg.Raft.Members().Find(p.ID)
		switch {
		case err != nil || !progress.Joining:
			return err
		case !isMember && m.otherIncarnationRuns(ctx, p.ID):
			return errors.New("a running member has the same id")
		case !isMember:
			return m.addLearner(ctx, p)
		case !progress.CaughtUp:
			return nil
		case member.Voter:
			return m.notify(ctx, p.ID, Notice{p.ID, admitted})
		default:
			return m.promote(ctx, p.ID)
		}
	})
}

func (m *Manager) addLearner(ctx context.Context, p identity.Peer) error {
	m.cfg.Logger.Info("adding a node", "node", identity.Name(p.ID), "address", p.Addr)
	return m.cfg.Raft.Reconfigure(ctx, raftnode.AddLearner, p.ID)
}

// otherIncarnations returns the members that have a node's name, and are not that node.
func (m *Manager) otherIncarnations(id identity.ID) []identity.ID {
	return slices.DeleteFunc(m.cfg.Raft.Members().Named(identity.Name(id)), func(other identity.ID) bool { return other == id })
}

func (m *Manager) otherIncarnationRuns(ctx context.Context, id identity.ID) bool {
	return slices.ContainsFunc(m.otherIncarnations(id), func(other identity.ID) bool { return m.answers(ctx, other) })
}

// promote gives a vote to a node that has caught up. If it has the name of a
// member, it is that member after a wipe, and takes its place. Dropping a
// silent voter and adding one that answers can never cost the quorum.
func (m *Manager) promote(ctx context.Context, id identity.ID) error {
	name := identity.Name(id)
	if m.otherIncarnationRuns(ctx, id) {
		return refuse("two running nodes are called %s", name)
	}
	for _, old := range m.otherIncarnations(id) {
		m.cfg.Logger.Info("replacing a node that lost its data", "node", name)
		if err := m.remove(ctx, old); err != nil {
			return err
		}
	}
	m.cfg.Logger.Info("giving a node its vote", "node", name)
	if err := m.cfg.Raft.Reconfigure(ctx, raftnode.Promote, id); err != nil {
		return err
	}
	_ = m.notify(ctx, id, Notice{id, admitted}) // if not now, then when it next asks to join
	return nil
}

func (m *Manager) remove(ctx context.Context, id identity.ID) error {
	err := m.cfg.Raft.Reconfigure(ctx, raftnode.Remove, id)
	if err == nil {
		m.notifyAll(ctx, Notice{id, removed})
	}
	return err
}
