package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/quorlock/quorlock/rpc/client/internal/clock"
	"github.com/quorlock/quorlock/rpc/client/internal/nodes"
	"github.com/quorlock/quorlock/rpc/client/internal/wake"
	"github.com/quorlock/quorlock/rpc/internal/control"
	"github.com/quorlock/quorlock/rpc/session"
)

// Why a connection is given up, apart from errors of I/O.
var (
	errNewerLeader   = errors.New("another node has become the leader")
	errControlClosed = errors.New("the control connection closed")
	errLeaderSilent  = errors.New("the leader has stopped answering")
	errRelaySilent   = fmt.Errorf("%w, or the node that relays to it has", errLeaderSilent)
	errDirectAgain   = errors.New("the leader can now be reached without a relay")
)

// outage is a time without a connection.
type outage struct {
	began session.Instant
	cause error // nil before the first connection
}

// supervise keeps the client attached until it is closed.
func (c *Client) supervise(conn *connection) {
	if conn == nil {
		conn = c.reattach(nil)
	}
	for timeout := minSilenceTimeout; conn != nil; {
		if conn.Relayed {
			probed, timeout := conn, timeout // the loop changes both
			c.tasks.Go(func() { c.probeRelays(probed, timeout) })
		}
		next := c.watchdog(conn, timeout)
		c.mu.Lock()
		closed, expired := c.closed, c.state.Expired()
		c.detachLocked(cmp.Or(context.Cause(conn.ctx), errNewerLeader))
		if expired {
			c.sessionEndedLocked()
		}
		c.mu.Unlock()
		if closed {
			<-c.ctx.Done() // Close is still using the control channel
		}
		_ = conn.Carrier.Close()
		c.retire(conn)
		if next != nil && (closed || expired) { // its session is over
			next.Control.Close()
			next = nil
		}
		timeout = min(2*timeout, maxSilenceTimeout)
		if !errors.Is(context.Cause(conn.ctx), errLeaderSilent) {
			timeout = minSilenceTimeout
		}
		conn = c.reattach(next)
	}
}

// retire keeps the control channel of a failed connection as a standby, unless that
// channel is what failed, or a direct one is waiting to take its place.
func (c *Client) retire(conn *connection) {
	cause := context.Cause(conn.ctx)
	silent := errors.Is(cause, errLeaderSilent) || errors.Is(cause, context.DeadlineExceeded)
	if silent || errors.Is(cause, errDirectAgain) {
		conn.Control.Close()
		return
	}
	c.nodes.Recycle(&conn.Attachment)
}

// reattach installs a connection and returns it, or nil if the client is closed first.
// It starts from found, if a hedged search has found a leader.
func (c *Client) reattach(found *nodes.Attachment) *connection {
	ctx, cancel := context.WithCancel(c.ctx)
	defer cancel()
	c.tasks.Go(func() { c.failOverdueCalls(ctx) })
	var backoff nodes.Backoff
	for {
		if found != nil {
			conn, newer := c.resume(found)
			if conn != nil {
				return conn
			}
			found = newer
			if found == nil {
				backoff.Wait(ctx)
			}
			continue
		}
		c.mu.Lock()
		closed := c.closed
		c.mu.Unlock()
		if closed {
			return nil
		}
		var err error
		found, err = c.nodes.FindLeader(ctx, c.search(""))
		if errors.Is(err, ErrSessionExpired) {
			c.mu.Lock()
			c.sessionEndedLocked()
			c.mu.Unlock()
		}
	}
}

// search describes a search for a leader other than the node at the address to skip.
func (c *Client) search(skip string) nodes.Search {
	by := c.actor()
	c.mu.Lock()
	defer c.mu.Unlock()
	request := control.AttachRequest{
		Session: c.id, Secret: c.secret, TTL: c.cfg.SessionTTL,
		Host: by.Host, PID: by.PID, Label: by.Label, Proxy: c.proxy,
	}
	return nodes.Search{Request: request, Skip: skip, StallTime: c.stallTime(), OnDenied: c.failAllCalls}
}

// failOverdueCalls ends the calls that have waited Config.Timeout for a leader, until ctx ends.
func (c *Client) failOverdueCalls(ctx context.Context) {
	for clock.Sleep(ctx, min(c.cfg.Timeout/4, giveUpInterval)) {
		c.mu.Lock()
		if now := c.clock.Now(); c.conn == nil && c.state.Unfinished() > 0 {
			c.state.GiveUp(now-session.Instant(c.cfg.Timeout), now)
		}
		c.mu.Unlock()
	}
}

// failAllCalls ends the calls that wait for a leader, however long they were willing to.
func (c *Client) failAllCalls() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.conn == nil {
		c.state.GiveUp(c.clock.Now(), math.MaxInt64)
		for _, s := range c.streams {
			wake.Send(s.ready)
		}
	}
}

// resume opens an attachment's queue pair, and installs the connection. The session
// is renewed from the start, so its holds do not depend on how long a busy leader
// takes over the handshake. If resume fails, it may have found a newer leader.
func (c *Client) resume(a *nodes.Attachment) (installed *connection, newer *nodes.Attachment) {
	conn := c.adopt(a)
	hedge := c.startHedge(conn, queuePairStallAfter)
	err := c.nodes.OpenQueuePair(conn.ctx, &conn.Attachment)
	newer = hedge.stop()
	if err == nil && newer == nil {
		c.install(conn)
		return conn, nil
	}
	if err == nil {
		_ = conn.Carrier.Close()
	}
	conn.fail(cmp.Or(err, errNewerLeader))
	c.retire(conn)
	c.nodes.Report(conn.Addr, context.Cause(conn.ctx))
	c.log.debug("cannot open a queue pair", "node", conn.Addr, "cause", context.Cause(conn.ctx))
	return nil, newer
}

func (c *Client) sessionEndedLocked() {
	c.log.warn("the session has expired", "session", uint64(c.id))
	c.id, c.secret = 0, ""
	c.nodes.SetHasSession(false)
	c.state.End(session.SessionExpired, "")
}

// adopt takes over the session of a new attachment, and starts to renew it.
// The last connection must have been detached: its leader's time is no longer the cluster's.
func (c *Client) adopt(a *nodes.Attachment) *connection {
	conn := c.newConnection(a)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		conn.fail(ErrClosed)
		return conn
	}
	c.id, c.secret = a.Session, a.Secret
	c.nodes.SetHasSession(true)
	c.state.Renewed(a.AskedAt, a.Time, a.Deadline)
	c.tasks.Go(func() { c.renewLoop(conn) })
	return conn
}

// install makes conn the client's connection, and resumes the session on it.
func (c *Client) install(conn *connection) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		conn.fail(ErrClosed)
		return
	}
	c.answerTime.Store(int64(c.clock.Since(conn.AskedAt)))
	if c.guard.Secured() {
		first := c.attachments == 0
		c.tasks.Go(func() { c.nodes.MaintainStandbys(conn.ctx, &conn.Attachment, first) })
	}
	if conn.Relayed {
		c.tasks.Go(func() {
			if c.nodes.AwaitDirect(conn.ctx, &conn.Attachment) {
				conn.fail(errDirectAgain)
			}
		})
	}
	c.attachments++
	c.logAttachedLocked(conn)
	c.conn = conn
	c.noteHoldOffLocked(conn)
	c.state.Attached(c.clock.Now())
	c.resubscribeLocked()
	c.tasks.Go(func() { c.readInBackground(conn) })
	c.tasks.Go(func() { c.writeInBackground(conn) })
	c.wakeIOLocked()
}

func (c *Client) logAttachedLocked(conn *connection) {
	args := []any{"leader", conn.Addr, "transport", conn.transport().String(), "session", uint64(conn.Session)}
	if conn.Relayed {
		args = append(args, "relayed", true)
	}
	if c.outage.cause == nil {
		c.log.debug("connected", args...)
		return
	}
	c.log.info("reconnected", append(args, "after", c.clock.Since(c.outage.began), "cause", c.outage.cause)...)
}

// detachLocked drops the current connection. Whatever still arrives on it is ignored.
// If the connection has failed already, its own cause stands.
func (c *Client) detachLocked(cause error) {
	conn := c.conn
	if conn == nil {
		return
	}
	conn.fail(cause)
	c.conn, c.outage = nil, outage{c.clock.Now(), context.Cause(conn.ctx)}
	if !c.closed {
		c.log.warn("disconnected", "leader", conn.Addr, "cause", c.outage.cause)
	}
	c.holdOffEnd.Store(0)
	c.state.Detached(c.outage.began)
	for _, s := range c.streams {
		wake.Send(s.ready)
	}
}
