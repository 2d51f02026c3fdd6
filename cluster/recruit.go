package cluster

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/hashicorp/raft"

	"github.com/quorlock/quorlock/fsm"
)

// recruit runs while this node leads. It adds the nodes that ask to join as
// non-voters, and gives each a vote once it has caught up.
func (n *Node) recruit(ctx context.Context) {
	dismissed := make(map[peer]bool)
	for {
		changed, again := n.gossip.changed.next(), 2*time.Second
		for _, p := range n.gossip.members() {
			if p.Joining {
				again = 250 * time.Millisecond
			}
			err := n.consider(ctx, p, dismissed)
			if err != nil && !errors.Is(err, ErrNotLeader) && ctx.Err() == nil {
				n.throttled.Warn("cannot admit a node", "node", nameOf(p.ID), "address", p.Addr, "error", err)
			}
		}
		if !pause(ctx, again, changed) {
			return
		}
	}
}

// consider takes one node as far as it can go. Gossip only says where to look:
// it remembers the dead, and what the living no longer want.
func (n *Node) consider(ctx context.Context, p peer, dismissed map[peer]bool) error {
	outcast := func() bool {
		_, member := n.member(p.ID)
		return !member && slices.Contains(n.self.get().Removed, p.ID)
	}
	if out := outcast(); (out && dismissed[p]) || (!out && !p.Joining) {
		return nil
	}
	if _, err := n.examine(ctx, p.ID); err != nil {
		return nil //nolint:nilerr // a silent node must not hold up an operator's changes
	}
	return n.change(ctx, func(ctx context.Context) error {
		// It may have been away when it was removed. It is told within a change,
		// or the word could overtake an operator's invitation and undo that.
		if outcast() {
			dismissed[p] = n.tell(ctx, p.ID, p.ID, standingRemoved) == nil
			return nil
		}
		state, err := n.examine(ctx, p.ID)
		s, member := n.member(p.ID)
		switch {
		case err != nil || !state.Joining:
			return err
		case !member && n.hasRunningNamesake(ctx, p.ID):
			return errors.New("a running member has the same id")
		case !member:
			return n.enrol(ctx, p)
		case !state.CaughtUp:
			return nil
		case s.Suffrage == raft.Voter:
			return n.tell(ctx, p.ID, p.ID, standingSettled)
		default:
			return n.promote(ctx, p.ID)
		}
	})
}

func (n *Node) enrol(ctx context.Context, p peer) error {
	n.log.Info("adding a node", "node", nameOf(p.ID), "address", p.Addr)
	return n.configure(ctx, p.ID, n.addNonvoter)
}

// namesakes returns the members that are other incarnations of a node.
func (n *Node) namesakes(id raft.ServerID) []raft.ServerID {
	ids, _ := n.named(nameOf(id))
	return slices.DeleteFunc(ids, func(other raft.ServerID) bool { return other == id })
}

func (n *Node) hasRunningNamesake(ctx context.Context, id raft.ServerID) bool {
	return slices.ContainsFunc(n.namesakes(id), func(other raft.ServerID) bool {
		_, answers := n.probe(ctx, other)
		return answers
	})
}

// promote gives a vote to a node that has caught up. If it has the name of a
// member, it is that member after a wipe, and takes its place. Dropping a
// silent voter and adding one that answers can never cost the quorum.
func (n *Node) promote(ctx context.Context, id raft.ServerID) error {
	if n.hasRunningNamesake(ctx, id) {
		return refuse("two running nodes are called %s", nameOf(id))
	}
	for _, old := range n.namesakes(id) {
		n.log.Info("replacing a node that lost its data", "node", nameOf(id))
		if err := n.configure(ctx, old, n.raft.RemoveServer); err != nil {
			return err
		}
		n.tellAll(ctx, old, standingRemoved)
	}
	n.log.Info("giving a node its vote", "node", nameOf(id))
	if err := n.configure(ctx, id, n.addVoter); err != nil {
		return err
	}
	_ = n.tell(ctx, id, id, standingSettled) // if not now, then when it next asks to join
	return nil
}

// condition is a node's answer to its leader's probe.
type condition = struct {
	CaughtUp bool // it is a member, and has applied what the leader had
	Joining  bool
}

// probe asks a node whether it has caught up.
func (n *Node) probe(ctx context.Context, id raft.ServerID) (caughtUp, answers bool) {
	state, err := n.examine(ctx, id)
	return state.CaughtUp, err == nil
}

func (n *Node) examine(ctx context.Context, id raft.ServerID) (condition, error) {
	if id == n.id {
		return condition{CaughtUp: true, Joining: n.self.get().joining()}, nil
	}
	ctx, cancel := context.WithTimeout(ctx, 2*n.timeouts.query())
	defer cancel()
	return call[condition](ctx, n, id, "Condition", n.machine.state.Summary().Position)
}

// Condition compares positions. A read would not do: it waits out the fence,
// which is long after a restore.
func (s service) Condition(leader fsm.Position, c *condition) error {
	n := s.node
	if _, member := n.member(n.id); member {
		ctx, cancel := context.WithTimeout(n.ctx, leastReadTimeout/2)
		defer cancel()
		c.CaughtUp = n.machine.applied.until(ctx, func() bool { return !n.machine.state.Summary().Position.Before(leader) }) == nil
	}
	c.Joining = n.self.get().joining()
	return nil
}
