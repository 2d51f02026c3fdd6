package client

import (
	"time"

	"github.com/quorlock/quorlock/rpc/client/internal/errs"
	"github.com/quorlock/quorlock/rpc/internal/health"
	"github.com/quorlock/quorlock/rpc/session"
)

// HoldOff returns for how much longer the leader will grant nothing, because it
// waits for leases from before a failover or a recovery to run out. It is zero
// if the client is not connected, or the leader is too old to say.
//
// An acquire whose wait would end over two seconds before that fails at once with
// [ErrUnavailable]. Releases and renewals go on, and other changes wait.
func (c *Client) HoldOff() time.Duration {
	return max(-c.clock.Since(session.Instant(c.holdOffEnd.Load())), 0)
}

// noteHoldOffLocked acts on the hold-off of a connection that is being installed.
func (c *Client) noteHoldOffLocked(conn *connection) {
	end := conn.AskedAt + session.Instant(conn.HoldOff)
	c.holdOffEnd.Store(int64(end))
	if left := c.HoldOff(); left > health.BriefHoldOff {
		c.log.warn("the leader grants nothing until earlier leases have run out", "wait", left)
		c.state.HoldOff(end - session.Instant(health.BriefHoldOff))
	}
}

// whyUnavailable returns the error of a call that the session has given up.
func (c *Client) whyUnavailable() error {
	if left := c.HoldOff(); left > 0 {
		return errs.Detailed(ErrUnavailable, health.HoldOffReason(left))
	}
	return c.nodes.Explain()
}
