package cluster

import (
	"context"

	"github.com/quorlock/quorlock/cluster/internal/membership"
)

// ErrRefusedChange means that a change to the membership was not made, because
// it makes no sense or would leave the cluster without a quorum.
var ErrRefusedChange = membership.ErrRefused

// AddMember adds the running node with the given cluster address, and returns
// its name. It gets a vote once it has caught up. A new node that knows where
// to join needs no such call, but one that was removed does. Only the leader can.
func (n *Node) AddMember(ctx context.Context, addr string) (name string, err error) {
	return n.members.Add(ctx, addr)
}

// RemoveMember takes a node out of the cluster, whether it runs or not. It
// stays out until it is added again or loses its data folder. Only the leader
// can; asked to remove itself, it hands over and returns [ErrNotLeader].
func (n *Node) RemoveMember(ctx context.Context, name string) error {
	return n.members.Remove(ctx, name)
}

// DemoteMember takes a node's vote. It keeps its copy of the state and answers
// reads. Only the leader can, as with [Node.RemoveMember].
func (n *Node) DemoteMember(ctx context.Context, name string) error {
	return n.members.Demote(ctx, name)
}

// PromoteMember gives a vote to a member that has caught up. Only the leader can.
func (n *Node) PromoteMember(ctx context.Context, name string) error {
	return n.members.Promote(ctx, name)
}

// HandOver passes leadership to the named voter, or to any that has caught up
// if the name is empty. It gives up the lease first, so the successor has no
// fence to wait out.
func (n *Node) HandOver(ctx context.Context, to string) error { return n.members.HandOver(ctx, to) }

// TransferLeadership is [Node.HandOver] for an operator: it says why a node
// cannot lead, and does nothing if the named one already does.
func (n *Node) TransferLeadership(ctx context.Context, to string) error {
	return n.members.Transfer(ctx, to)
}
