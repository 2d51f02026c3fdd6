package cluster

import (
	"context"
	"time"

	"github.com/quorlock/quorlock/cluster/internal/leader"
	"github.com/quorlock/quorlock/fastpath"
	"github.com/quorlock/quorlock/locks"
)

// ErrNotLeader means that this node does not lead, or stopped before the
// request committed. In the second case its outcome is unknown.
var ErrNotLeader = leader.ErrNotLeader

// AttachRequest opens a session, or with Session and Secret resumes one.
type AttachRequest struct {
	Session  locks.SessionID
	Secret   string
	TTL      time.Duration
	Identity locks.Identity
	Scope    locks.Scope
	// Patience is how long a follower waits to be elected before it refuses.
	Patience time.Duration
}

// Renewal is a committed extension of a session.
type Renewal struct {
	Time     locks.Time // when the leader took the request
	Deadline locks.Time
}

// Attachment is a session's connection to the leader. It ends with the epoch,
// or when the session attaches again.
type Attachment struct {
	Session locks.SessionID
	Secret  string
	Renewal Renewal // the first

	inner *leader.Attachment
}

// Serve runs the attachment's queue pair until either ends, and then closes both.
func (a *Attachment) Serve(carrier fastpath.Carrier) error { return a.inner.Serve(carrier) }

// Renew extends the session, and forgets its results up to acked.
func (a *Attachment) Renew(ctx context.Context, acked locks.RequestID) (Renewal, error) {
	r, err := a.inner.Renew(ctx, acked)
	return Renewal(r), err
}

// EndSession closes the session and releases what it holds.
func (a *Attachment) EndSession(ctx context.Context) error { return a.inner.EndSession(ctx) }

// Context ends when the attachment does.
func (a *Attachment) Context() context.Context { return a.inner.Context() }

// Close ends the attachment. The session lives on until its TTL runs out.
func (a *Attachment) Close() { a.inner.Close() }

// Attach returns once the session and all it did before have committed. A
// refusal by the rules is a [*locks.Error]. Only the leader can.
func (n *Node) Attach(ctx context.Context, req AttachRequest) (*Attachment, error) {
	a, err := n.leader.Attach(ctx, leader.AttachRequest(req))
	if err != nil {
		return nil, err
	}
	return &Attachment{a.Session, a.Secret, Renewal(a.Renewal), a}, nil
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
