package client

import (
	"context"
	"time"

	"github.com/quorlock/quorlock/rpc/client/internal/nodes"
	"github.com/quorlock/quorlock/rpc/internal/control"
)

// LockInfo describes a name. It is locked if HolderCount is above zero.
type LockInfo struct {
	Name                     string
	Limit                    int // a semaphore's; zero for a lock
	HolderCount, WaiterCount int
	Holders, Waiters         []ClaimInfo // the first 256 of each
}

// ClaimInfo describes a holder or a waiter.
type ClaimInfo struct {
	Token     uint64 // zero for a waiter
	Shared    bool
	Weight    int // a semaphore's permits
	Detached  bool
	Cached    bool // its client may be keeping it without using it
	Label     string
	Age       time.Duration // since the grant, or since it began to wait
	Remaining time.Duration // until it ends unless renewed

	Session     uint64 // zero, with the rest, for a detached hold whose client has gone
	Host        string
	PID         int
	ClientLabel string
}

// Inspect describes one name, held or not. It takes [Stale].
func (c *Client) Inspect(ctx context.Context, name string, opts ...Option) (LockInfo, error) {
	found, _, err := c.list(ctx, control.ListRequest{Prefix: []byte(name), Exact: true}, opts)
	if len(found) == 0 {
		return LockInfo{}, err
	}
	return found[0], err
}

// List returns one page of the held locks whose names begin with prefix and
// sort after the given name. If there are more, pass the last name as after. A
// limit of zero means 100, and 1,000 is the most. It takes [Stale].
func (c *Client) List(
	ctx context.Context, prefix, after string, limit int, opts ...Option,
) (page []LockInfo, more bool, err error) {
	return c.list(ctx, control.ListRequest{Prefix: []byte(prefix), After: []byte(after), Limit: limit}, opts)
}

func (c *Client) list(
	ctx context.Context, req control.ListRequest, opts []Option,
) (page []LockInfo, more bool, err error) {
	if req.Stale, err = staleness(opts); err != nil {
		return nil, false, err
	}
	r, err := nodes.Read(ctx, c.nodes, control.List, req)
	for _, l := range r.Locks {
		page = append(page, LockInfo{
			Name: string(l.Name), Limit: int(l.Limit), HolderCount: l.HolderCount, WaiterCount: l.WaiterCount,
			Holders: claimInfos(l.Holders), Waiters: claimInfos(l.Waiters),
		})
	}
	return page, r.More, err
}

func claimInfos(claims []control.Claim) (infos []ClaimInfo) {
	for _, c := range claims {
		infos = append(infos, ClaimInfo{
			Token: uint64(c.Token), Shared: c.Shared, Weight: int(c.Weight), Detached: c.Detached, Cached: c.Cached,
			Label: string(c.Label), Age: c.Age, Remaining: c.Remaining,
			Session: uint64(c.Session), Host: c.Host, PID: int(c.PID), ClientLabel: c.ClientLabel,
		})
	}
	return infos
}
