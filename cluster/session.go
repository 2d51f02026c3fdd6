package cluster

import (
	"context"

	"github.com/quorlock/quorlock/cluster/internal/leader"
	"github.com/quorlock/quorlock/locks"
)

// ErrNotLeader means that this node does not lead, or stopped before the
// request committed. In the second case its outcome is unknown.
var ErrNotLeader = leader.ErrNotLeader

type (
	// AttachRequest opens a session, or with Session and Secret resumes one.
	AttachRequest = leader.AttachRequest
	// Attachment is a session's connection to the leader, with the methods Serve, Renew,
	// EndSession, Context and Close. It ends with the epoch, or when the session attaches again.
	Attachment = leader.Attachment
	// Renewal is a committed extension of a session.
	Renewal = leader.Renewal
)

// Attach returns once the session and all it did before have committed. A
// refusal by the rules is a [*locks.Error]. Only the leader can.
func (n *Node) Attach(ctx context.Context, req AttachRequest) (*Attachment, error) {
	return n.leader.Attach(ctx, req)
}

// Break revokes the holds on a name, or only the one with the given token if
// that is not zero, and returns their tokens. Only the leader can.
func (n *Node) Break(ctx context.Context, name string, only locks.Token) (broken []locks.Token, err error) {
	return n.leader.Break(ctx, name, only)
}

// Evict ends a session, and reports whether there was one. Only the leader can.
func (n *Node) Evict(ctx context.Context, id locks.SessionID) (found bool, err error) {
	return n.leader.Evict(ctx, id)
}

// Stats returns the figures of the leader's table. Only the leader has them.
func (n *Node) Stats(ctx context.Context) (locks.Stats, error) { return n.leader.Stats(ctx) }
