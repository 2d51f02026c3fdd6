package cluster

import (
	"context"
	"slices"
	"time"

	"github.com/hashicorp/raft"
)

const membershipTimeout = 5 * time.Second

// servers returns the latest Raft configuration that this node has.
func (n *Node) servers() []raft.Server { return n.raft.GetConfiguration().Configuration().Servers }

func (n *Node) member(id raft.ServerID) (raft.Server, bool) {
	for _, s := range n.servers() {
		if s.ID == id {
			return s, true
		}
	}
	return raft.Server{}, false
}

func (n *Node) voters() (ids []raft.ServerID) {
	for _, s := range n.servers() {
		if s.Suffrage == raft.Voter {
			ids = append(ids, s.ID)
		}
	}
	return ids
}

// locate returns what the directory knows of some nodes.
func (n *Node) locate(ids []raft.ServerID) (peers []peer) {
	for _, id := range ids {
		if p, ok := n.directory.lookup(id); ok && id != n.id {
			peers = append(peers, p)
		}
	}
	return peers
}

// remember stores the members' addresses, so that a restart needs no seeds,
// and the fact that this node has been a voter, so that once removed it stays out.
func (n *Node) remember() {
	for {
		changed := n.leadership.next()
		var ids []raft.ServerID
		for _, s := range n.servers() {
			ids = append(ids, s.ID)
		}
		me, peers := n.self.get(), n.locate(ids)
		admitted := me.Admitted || slices.Contains(n.voters(), n.id)
		if admitted != me.Admitted || (len(ids) > 0 && !slices.Equal(peers, me.Peers)) {
			// A failed write stops the node.
			if n.self.update(func(id *identity) { id.Admitted, id.Peers = admitted, peers }) == nil && admitted != me.Admitted {
				n.gossip.announce()
			}
		}
		if !pause(n.ctx, time.Second, changed) {
			return
		}
	}
}

// recruit runs while this node leads. It adds the nodes that ask to join as
// non-voters, and gives each a vote once it has caught up.
func (n *Node) recruit(ctx context.Context) {
	for {
		changed := n.gossip.changed.next()
		if err := n.recruitOnce(ctx); err != nil && ctx.Err() == nil {
			n.log.Warn("cannot change the membership", "error", err)
		}
		if !pause(ctx, 500*time.Millisecond, changed) {
			return
		}
	}
}

func (n *Node) recruitOnce(ctx context.Context) error {
	for id, p := range n.gossip.members() {
		if _, member := n.member(id); member || !p.Joining {
			continue
		}
		if _, answers := n.probe(ctx, id); !answers {
			continue // gossip remembers the dead for a while
		}
		n.log.Info("adding a node", "node", nameOf(id), "address", p.Addr)
		if err := await(ctx, func() raft.IndexFuture {
			return n.raft.AddNonvoter(id, raft.ServerAddress(id), 0, membershipTimeout)
		}); err != nil {
			return err
		}
	}
	for _, s := range n.servers() {
		if s.Suffrage != raft.Voter {
			if err := n.promote(ctx, s.ID); err != nil {
				return err
			}
		}
	}
	return nil
}

// promote gives a vote to a node that has caught up. If it has the name of a
// member, it is that member after a wipe, and takes its place. The evidence for
// that is the two incarnations' own links, not gossip.
func (n *Node) promote(ctx context.Context, id raft.ServerID) error {
	if caughtUp, _ := n.probe(ctx, id); !caughtUp {
		return nil
	}
	for _, old := range n.servers() {
		if old.ID == id || nameOf(old.ID) != nameOf(id) {
			continue
		}
		if _, answers := n.probe(ctx, old.ID); answers {
			n.throttled.Warn("two running nodes have the same id; the newer gets no vote", "node", nameOf(id))
			return nil
		}
		n.log.Info("replacing a node that lost its data", "node", nameOf(id))
		if err := await(ctx, func() raft.IndexFuture { return n.raft.RemoveServer(old.ID, 0, membershipTimeout) }); err != nil {
			return err
		}
	}
	n.log.Info("giving a node its vote", "node", nameOf(id))
	return await(ctx, func() raft.IndexFuture { return n.raft.AddVoter(id, raft.ServerAddress(id), 0, membershipTimeout) })
}

// probe asks a node whether it has caught up.
func (n *Node) probe(ctx context.Context, id raft.ServerID) (caughtUp, answers bool) {
	if id == n.id {
		return true, true
	}
	ctx, cancel := context.WithTimeout(ctx, 2*readTimeout)
	defer cancel()
	caughtUp, err := call[bool](ctx, n, id, "CaughtUp", true)
	return caughtUp, err == nil
}

func (s service) CaughtUp(_ bool, caughtUp *bool) error {
	_, member := s.node.member(s.node.id)
	*caughtUp = member && s.node.catchUp(s.node.ctx) == nil
	return nil
}
