package client

import (
	"context"
	"fmt"
	"time"

	"github.com/quorlock/quorlock/rpc/client/internal/clock"
	"github.com/quorlock/quorlock/rpc/internal/control"
	"github.com/quorlock/quorlock/rpc/session"
)

// pendingRenewal is the renewal that the leader has yet to answer, if there is one.
type pendingRenewal struct {
	sent session.Instant
	late bool // the watchdog is to count the time since sent as silence
}

func (c *Client) renewInterval() time.Duration { return min(c.cfg.SessionTTL/3, maxRenewInterval) }

// renewLoop renews the session for as long as the connection lasts.
func (c *Client) renewLoop(conn *connection) {
	every := c.renewInterval()
	sent := conn.AskedAt
	for slow := c.clock.Since(sent) > slowAttach; ; slow = false {
		wait := every - c.clock.Since(sent)
		if slow {
			wait = 0
		}
		if !clock.Sleep(conn.ctx, wait) {
			return
		}
		sent = c.clock.Now()
		err := c.renew(conn, sent, every)
		if err != nil {
			conn.fail(fmt.Errorf("renew the session: %w", err))
			return
		}
	}
}

// renew sends one renewal. No caller waits for it, so it gets longer than a call
// before the client looks for another leader. Otherwise an overloaded leader
// would send all its idle clients to the other nodes.
func (c *Client) renew(conn *connection, sent session.Instant, every time.Duration) error {
	c.mu.Lock()
	acked := c.state.Acked()
	conn.renewal.sent = sent
	c.mu.Unlock()
	overdue := time.AfterFunc(max(every/3, stallAfter), func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		conn.renewal.late = conn.renewal.sent == sent
		conn.wakeWatchdogLocked()
	})
	defer overdue.Stop()
	ctx, cancel := context.WithTimeout(conn.ctx, max(every, 2*stallAfter))
	defer cancel()
	r, err := control.Renew.Call(ctx, conn.Control, control.RenewRequest{Acked: acked})
	if err != nil {
		return err
	}
	c.nodes.SetMembers("", r.Servers)
	c.answerTime.Store(int64(c.clock.Since(sent)))
	c.mu.Lock()
	defer c.mu.Unlock()
	if conn.renewal.late {
		conn.wakeWatchdogLocked()
	}
	conn.renewal = pendingRenewal{}
	if conn.ctx.Err() == nil && !c.closed {
		c.state.Renewed(sent, r.Time, r.Deadline)
	}
	return nil
}

// SessionExpires returns when the session will be lost, with its holds, if
// nothing more is heard from the cluster. It is the zero time if there is none.
func (c *Client) SessionExpires() time.Time {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.id == 0 {
		return time.Time{}
	}
	return c.clock.Time(c.state.SessionExpiry())
}
