package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/quorlock/quorlock/rpc/internal/control"
	"github.com/quorlock/quorlock/rpc/session"
)

const (
	// maxBeat keeps the client's reading of cluster time fresh whatever the TTL.
	maxBeat = 3400 * time.Millisecond
	// freshBeat is how soon an attachment that was slow to commit is renewed,
	// because its reading of cluster time is as much too early.
	freshBeat = 20 * time.Millisecond
	// queuePairAfter is stallAfter for the dial of a queue pair, which may wait
	// for its turn among a fleet's.
	queuePairAfter = 2 * time.Second
	// deadAfter without an answer, the link itself is taken to be broken. The next
	// link gets twice as long, up to maxDeadAfter: a large value may be on a slow way.
	deadAfter, maxDeadAfter = 5 * time.Second, 80 * time.Second
)

// Why a link is given up, apart from errors of I/O.
var (
	errNewerLeader   = errors.New("another node has become the leader")
	errControlClosed = errors.New("the control connection closed")
	errLeaderSilent  = errors.New("the leader has stopped answering")
)

// outage is a time without a link.
type outage struct {
	began session.Instant
	cause error // nil before the first link
}

// supervise keeps the client attached until it is closed.
func (c *Client) supervise(l *link) {
	defer c.standbys.close()
	if l == nil {
		l = c.reattach(nil)
	}
	for patience := deadAfter; l != nil; {
		if l.relayed {
			probed, patience := l, patience // the loop changes both
			c.tasks.Go(func() { c.probeRelays(probed, patience) })
		}
		next := c.watch(l, patience)
		c.mu.Lock()
		closed, expired := c.closed, c.state.Expired()
		c.detach(cmp.Or(context.Cause(l.ctx), errNewerLeader))
		if expired {
			c.sessionEnded()
		}
		c.mu.Unlock()
		if closed {
			<-c.ctx.Done() // Close is still using the control channel
		}
		_ = l.carrier.Close()
		c.retire(l)
		if next != nil && (closed || expired) { // it is to a session that is over
			next.control.Close()
			next = nil
		}
		patience = min(2*patience, maxDeadAfter)
		if !errors.Is(context.Cause(l.ctx), errLeaderSilent) {
			patience = deadAfter
		}
		l = c.reattach(next)
	}
}

// retire keeps a failed link's control channel as a standby, unless that is what failed
// or a better one is waiting.
func (c *Client) retire(l *link) {
	cause := context.Cause(l.ctx)
	if errors.Is(cause, errLeaderSilent) || errors.Is(cause, context.DeadlineExceeded) || errors.Is(cause, errDirectAgain) {
		l.control.Close()
		return
	}
	c.standbys.keep(l.addr, &nodeConn{Conn: l.control, relayed: l.relayed})
}

// reattach installs a link, starting from l if a hedged search has found one, and returns
// it. It returns nil if the client is closed first. Meanwhile it fails the calls
// that have waited too long.
func (c *Client) reattach(l *link) *link {
	ctx, cancel := context.WithCancel(c.ctx)
	defer cancel()
	c.tasks.Go(func() {
		for sleep(ctx, min(c.cfg.Timeout/4, 250*time.Millisecond)) {
			c.mu.Lock()
			if now := c.now(); c.link == nil && c.state.Unfinished() > 0 {
				c.state.GiveUp(now-session.Instant(c.cfg.Timeout), now)
			}
			c.mu.Unlock()
		}
	})
	for delay := minRetry; ; {
		c.mu.Lock()
		closed := c.closed
		c.mu.Unlock()
		var err error
		switch {
		case l != nil:
			if l, err = c.resume(l); err == nil {
				return l
			}
			if l == nil && sleep(ctx, jitter(delay)) {
				delay = min(2*delay, maxRetry)
			}
		case closed:
			return nil
		default:
			if l, err = c.findLeader(ctx, "", false); errors.Is(err, ErrSessionExpired) {
				c.mu.Lock()
				c.sessionEnded()
				c.mu.Unlock()
			}
		}
	}
}

// resume opens the queue pair of a link that has been attached, and installs the
// link. The session is renewed from the start, so its holds do not depend on how
// long a busy leader takes over the handshake. After an error, resume may return
// a link to a newer leader.
func (c *Client) resume(l *link) (*link, error) {
	c.adopt(l)
	hedge := c.hedgeLink(l, queuePairAfter)
	err := c.dialCarrier(l.ctx, l)
	newer := hedge.stop()
	if err == nil && newer == nil {
		c.install(l)
		return l, nil
	}
	if err == nil {
		_ = l.carrier.Close()
	}
	l.fail(cmp.Or(err, errNewerLeader))
	c.retire(l)
	c.nodes.report(l.addr, context.Cause(l.ctx))
	c.log.debug("cannot open a queue pair", "node", l.addr, "cause", context.Cause(l.ctx))
	return newer, context.Cause(l.ctx)
}

func (c *Client) sessionEnded() {
	c.log.warn("the session has expired", "session", uint64(c.id))
	c.id, c.secret = 0, ""
	c.state.End(session.SessionExpired, "")
}

// adopt takes a new attachment's word on the session, and starts to renew it.
// The last link must have been detached: its leader's time is no longer the cluster's.
func (c *Client) adopt(l *link) {
	l.ctx, l.fail = context.WithCancelCause(c.ctx)
	l.wakeReader, l.wakeWriter, l.wakeWatch = make(chan struct{}, 1), make(chan struct{}, 1), make(chan struct{}, 1)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		l.fail(ErrClosed)
		return
	}
	c.id, c.secret = l.attached.Session, l.attached.Secret
	c.state.Renewed(l.askedAt, l.attached.Time, l.attached.Deadline)
	c.tasks.Go(func() { c.heartbeat(l) })
}

// install makes l the client's link, and resumes the session on it.
func (c *Client) install(l *link) {
	if l.ctx == nil {
		c.adopt(l)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		l.fail(ErrClosed)
		return
	}
	c.answerTime.Store(int64(c.since(l.askedAt)))
	if c.guard.Secured() {
		wait := 2 * standbyCheck // until the fleet has settled
		if c.attachments == 0 {
			wait = firstStandby
		}
		c.tasks.Go(func() { c.maintainStandbys(l, wait) })
	}
	if l.relayed {
		c.tasks.Go(func() { c.awaitDirect(l) })
	}
	c.attachments++
	c.logAttached(l)
	c.link = l
	c.noteHoldOff(l)
	c.state.Attached(c.now())
	c.resubscribe()
	c.tasks.Go(func() { c.readInBackground(l) })
	c.tasks.Go(func() { c.writeInBackground(l) })
	c.delegate()
}

func (c *Client) logAttached(l *link) {
	args := []any{"leader", l.addr, "transport", l.transport.String(), "session", uint64(l.attached.Session)}
	if l.relayed {
		args = append(args, "relayed", true)
	}
	if c.outage.cause == nil {
		c.log.debug("connected", args...)
		return
	}
	c.log.info("reconnected", append(args, "after", c.since(c.outage.began), "cause", c.outage.cause)...)
}

// detach disowns the current link. Whatever still arrives on it is ignored.
// If the link has failed already, its own cause stands.
func (c *Client) detach(cause error) {
	l := c.link
	if l == nil {
		return
	}
	l.fail(cause)
	c.link, c.outage = nil, outage{c.now(), context.Cause(l.ctx)}
	if !c.closed {
		c.log.warn("disconnected", "leader", l.addr, "cause", c.outage.cause)
	}
	c.holdOffEnd.Store(0)
	c.state.Detached(c.outage.began)
	for _, s := range c.streams {
		wake(s.ready)
	}
}

func (c *Client) beatEvery() time.Duration { return min(c.cfg.SessionTTL/3, maxBeat) }

func (c *Client) heartbeat(l *link) {
	every := c.beatEvery()
	sent := l.askedAt
	for slow := time.Duration(c.now()-sent) > freshBeat; ; slow = false {
		wait := every - time.Duration(c.now()-sent)
		if slow {
			wait = 0
		}
		if !sleep(l.ctx, wait) {
			return
		}
		sent = c.now()
		err := c.renew(l, sent, every)
		if err != nil {
			l.fail(fmt.Errorf("renew the session: %w", err))
			return
		}
	}
}

// renew sends one heartbeat. Nobody waits for it, so it may be later than a
// call before the client looks for another leader: an overloaded leader must
// not bring all its idle clients down on the other nodes.
func (c *Client) renew(l *link, sent session.Instant, every time.Duration) error {
	c.mu.Lock()
	acked := c.state.Acked()
	l.beatSent = sent
	c.mu.Unlock()
	defer time.AfterFunc(max(every/3, stallAfter), func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		l.beatLate = l.beatSent == sent
		l.rouseWatch()
	}).Stop()
	ctx, cancel := context.WithTimeout(l.ctx, max(every, 2*stallAfter))
	defer cancel()
	r, err := control.Renew.Call(ctx, l.control, control.RenewRequest{Acked: acked})
	if err != nil {
		return err
	}
	_ = c.nodes.learn("", r.Servers)
	c.answerTime.Store(int64(c.since(sent)))
	c.mu.Lock()
	defer c.mu.Unlock()
	if l.beatLate {
		l.rouseWatch()
	}
	l.beatSent, l.beatLate = 0, false
	if l.ctx.Err() == nil && !c.closed {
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
	return c.clock.time(c.state.SessionExpiry())
}
