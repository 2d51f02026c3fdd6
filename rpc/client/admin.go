package client

import (
	"context"
	"io"
	"os"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/client/internal/nodes"
	"github.com/quorlock/quorlock/rpc/internal/control"
)

// The calls in this file need an administrator's credential. Each is logged by
// the node that carries it out, with the client's host, pid and Config.Label.

func (c *Client) actor() control.Actor {
	host, _ := os.Hostname()
	return control.Actor{Host: host, PID: uint32(os.Getpid()), Label: c.cfg.Label}
}

// Break revokes the hold on name that has the given token, or with token zero
// every hold that name has now, and returns the tokens that it revoked. The
// holders are told, but the next holder does not wait for them to stop: only
// the fencing token protects the resource. It needs an administrator's credential.
func (c *Client) Break(ctx context.Context, name string, token uint64) (broken []uint64, err error) {
	revoke := func(token uint64) error {
		req := control.BreakRequest{By: c.actor(), Name: []byte(name), Token: locks.Token(token)}
		r, err := nodes.AskLeader(ctx, c.nodes, control.Break, req)
		if r.Found {
			broken = append(broken, token)
		}
		return err
	}
	if token != 0 {
		err = revoke(token)
		return broken, err
	}
	// Holders are listed oldest first, a page at a time, and the count taken at
	// the start spares those who come later.
	lock, err := c.Inspect(ctx, name)
	for left := lock.HolderCount; err == nil && len(lock.Holders) > 0; lock, err = c.Inspect(ctx, name) {
		for _, h := range lock.Holders {
			if err := revoke(h.Token); err != nil {
				return broken, err
			}
			left--
			if left == 0 {
				return broken, nil
			}
		}
	}
	return broken, err
}

// EndSession ends another client's session, as named by [ClaimInfo], with all
// that it holds or waits for, except detached holds. It reports whether there
// was such a session. It needs an administrator's credential.
func (c *Client) EndSession(ctx context.Context, session uint64) (bool, error) {
	req := control.EvictRequest{By: c.actor(), Session: locks.SessionID(session)}
	r, err := nodes.AskLeader(ctx, c.nodes, control.Evict, req)
	return r.Found, err
}

// AddMember adds the running node with the given cluster address, and returns
// its id. It gets a vote once it has caught up. A new node that knows where to
// join needs no such call, but one that was removed does.
//
// Changes to the membership need an administrator's credential. One that makes
// no sense, or would leave the cluster without a quorum, fails with [ErrInvalid].
func (c *Client) AddMember(ctx context.Context, clusterAddr string) (id string, err error) {
	r, err := nodes.AskLeader(ctx, c.nodes, control.AddMember, control.MemberRequest{By: c.actor(), Node: clusterAddr})
	return r.ID, err
}

// RemoveMember takes a node out of the cluster, whether it runs or not. A
// leader hands over first.
func (c *Client) RemoveMember(ctx context.Context, id string) error {
	return c.changeMember(ctx, control.RemoveMember, id)
}

// DemoteMember takes a node's vote. It keeps its copy of the state and answers reads.
func (c *Client) DemoteMember(ctx context.Context, id string) error {
	return c.changeMember(ctx, control.DemoteMember, id)
}

// PromoteMember gives a vote to a member that has caught up.
func (c *Client) PromoteMember(ctx context.Context, id string) error {
	return c.changeMember(ctx, control.PromoteMember, id)
}

// TransferLeadership makes the given voter the leader, or any other if id is
// empty. No hold is lost, and the new leader has no fence to wait out.
func (c *Client) TransferLeadership(ctx context.Context, id string) error {
	return c.changeMember(ctx, control.Transfer, id)
}

func (c *Client) changeMember(
	ctx context.Context, m control.Method[control.MemberRequest, control.None], id string,
) error {
	_, err := nodes.AskLeader(ctx, c.nodes, m, control.MemberRequest{By: c.actor(), Node: id})
	return err
}

// Backup streams a consistent copy of the cluster's state, from Config.ReadFrom
// or else any node, and returns its size. "quorlock restore" reads it. It holds
// secrets, and needs an administrator's credential. After an error, what was
// written is of no use.
func (c *Client) Backup(ctx context.Context, to io.Writer) (int64, error) {
	return c.nodes.Backup(ctx, c.actor(), to)
}
