package client

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/client/internal/clock"
	"github.com/quorlock/quorlock/rpc/session"
)

// Suspender returns a function that has c's machine wake from a suspend. With noticed,
// c's clock shows it at once, as after a jump of the wall clock. c must be lazy, and not yet used.
func Suspender(c *Client) func(d time.Duration, noticed bool) {
	var total atomic.Int64
	c.clock.Start(clock.NewMachine(func() time.Duration { return time.Duration(total.Load()) }))
	return func(d time.Duration, noticed bool) {
		total.Add(int64(d))
		if noticed {
			c.clock.Refresh()
		}
	}
}

// Standbys counts the nodes to which c has both an idle control channel and a spare queue pair.
func Standbys(c *Client) int {
	withSpare, _ := c.nodes.Standbys()
	return withSpare
}

// RelayedStandbys counts the nodes to which c has an idle control channel through a relay.
func RelayedStandbys(c *Client) int {
	_, relayed := c.nodes.Standbys()
	return relayed
}

// Direct reports whether c is attached to a leader with no relay.
func Direct(c *Client) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.conn != nil && !c.conn.Relayed
}

// Of returns the client that has a hold.
func Of(h *Hold) *Client { return h.client }

// Uses reports whether one of c's callers has the hold with this token.
func Uses(c *Client, token uint64) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.ContainsFunc(c.state.Holds(), func(h *session.Hold) bool { return uint64(h.Token()) == token })
}

// IsFast reports whether a hold was asked for with the fast guarantee.
func IsFast(h *Hold) bool { return h.flags.Has(locks.Fast) }

// SearchBeside looks for another leader than c's, as c does when its own is quiet.
func SearchBeside(ctx context.Context, c *Client) error {
	c.mu.Lock()
	leader := c.conn.Addr
	c.mu.Unlock()
	_, err := c.nodes.FindLeader(ctx, c.search(leader))
	return err
}
