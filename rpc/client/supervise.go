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
	// watchTick is how often a busy link is looked at.
	watchTick = 10 * time.Millisecond
	// stallAfter without an answer, the client looks for a newer leader. It
	// keeps the link meanwhile: the leader may be merely slow.
	stallAfter = 150 * time.Millisecond
	// deadAfter without an answer, the link itself is taken to be broken.
	deadAfter = 5 * time.Second
)

// Why a link is given up, apart from errors of I/O.
var (
	errNewerLeader   = errors.New("another node has become the leader")
	errControlClosed = errors.New("the control connection closed")
	errLeaderSilent  = fmt.Errorf("the leader has not answered for %v", deadAfter)
)

// outage is a time without a link.
type outage struct {
	began session.Instant
	cause error // nil before the first link
}

// supervise keeps the client attached until it is closed.
func (c *Client) supervise(l *link) {
	for {
		if l != nil {
			next := c.watch(l)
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
			l.close()
			if l = next; l != nil && (closed || expired) { // it is to a session that is over
				l.close()
				l = nil
			}
		}
		if l == nil {
			if l = c.reattach(); l == nil {
				return
			}
		}
		c.install(l)
	}
}

// reattach hunts until it succeeds or the client is closed, and meanwhile
// fails the calls that have waited too long.
func (c *Client) reattach() *link {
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
	for {
		c.mu.Lock()
		closed := c.closed
		c.mu.Unlock()
		if closed {
			return nil
		}
		l, err := c.hunt(ctx, "", false)
		if !errors.Is(err, ErrSessionExpired) {
			return l
		}
		c.mu.Lock()
		c.sessionEnded()
		c.mu.Unlock()
	}
}

func (c *Client) sessionEnded() {
	c.log.warn("the session has expired", "session", uint64(c.id))
	c.id, c.secret = 0, ""
	c.state.End(session.SessionExpired, "")
}

// install makes l the client's link, and resumes the session on it.
func (c *Client) install(l *link) {
	l.ctx, l.fail = context.WithCancelCause(c.ctx)
	l.wakeReader, l.wakeWriter, l.wakeWatch = make(chan struct{}, 1), make(chan struct{}, 1), make(chan struct{}, 1)
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		l.fail(ErrClosed)
		return
	}
	c.attachments++
	c.logAttached(l)
	c.link, c.id, c.secret = l, l.attached.Session, l.attached.Secret
	c.state.Renewed(l.askedAt, l.attached.Time, l.attached.Deadline)
	c.state.Attached(c.now())
	c.resubscribe()
	c.tasks.Go(func() { c.readInBackground(l) })
	c.tasks.Go(func() { c.writeInBackground(l) })
	c.tasks.Go(func() { c.heartbeat(l) })
	c.delegate()
}

func (c *Client) logAttached(l *link) {
	args := []any{"leader", l.addr, "transport", l.transport.String(), "session", uint64(l.attached.Session)}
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
	c.state.Detached(c.outage.began)
	for _, s := range c.streams {
		wake(s.ready)
	}
}

func (c *Client) heartbeat(l *link) {
	every := min(c.cfg.SessionTTL/3, maxBeat)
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
	c.mu.Lock()
	defer c.mu.Unlock()
	if l.beatSent, l.beatLate = 0, false; c.link == l {
		c.state.Renewed(sent, r.Time, r.Deadline)
	}
	return nil
}

// watch returns when the link has failed, or with a link to a newer leader.
func (c *Client) watch(l *link) *link {
	tick := time.NewTicker(watchTick)
	defer tick.Stop()
	var scout *scout
	var seen progress
	for {
		select {
		case <-tick.C:
		case <-l.wakeWatch:
			tick.Reset(watchTick)
			seen.at = c.now()
			continue
		case <-scout.done():
			l.fail(cmp.Or(scout.err, errNewerLeader))
		case <-l.control.Done():
			l.fail(errControlClosed)
		case <-l.ctx.Done():
		}
		if l.ctx.Err() != nil {
			return scout.recall()
		}
		silence, idle := c.inspect(l, &seen)
		switch {
		case silence > deadAfter:
			l.fail(errLeaderSilent)
		case silence > stallAfter && scout == nil:
			scout = c.sendScout(l.addr)
		case silence <= stallAfter && scout != nil:
			if next := scout.recall(); next != nil {
				return next
			}
			scout = nil
		case idle:
			tick.Stop()
		}
	}
}

// progress is a link's count of bursts, and when that last moved or did not need to.
type progress struct {
	bursts uint64
	at     session.Instant
}

// inspect returns how long the leader has owed an answer, and whether the link
// can be left alone. If the callers that did their own reading have gone, it
// has the background reader take over, so that notices are heard. A reader that
// has gone quiet starts afresh, which frees a caller and finds an end of stream.
func (c *Client) inspect(l *link, seen *progress) (silence time.Duration, idle bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	now, quiet := c.now(), l.bursts == seen.bursts
	if !quiet || c.state.Unanswered() == 0 || seen.at == 0 {
		*seen = progress{l.bursts, now}
	}
	if silence = time.Duration(now - seen.at); l.beatLate {
		silence = max(silence, time.Duration(now-l.beatSent))
	}
	if quiet && !l.reading {
		l.startReader()
	} else if quiet {
		l.interrupt()
	}
	l.unwatched = quiet && !l.beatLate && c.state.Unanswered() == 0
	return silence, l.unwatched
}

// scout is a hunt that runs beside a link that has gone quiet.
type scout struct {
	cancel context.CancelFunc
	over   chan struct{}
	link   *link
	err    error
}

func (c *Client) sendScout(skip string) *scout {
	ctx, cancel := context.WithCancel(c.ctx)
	s := &scout{cancel: cancel, over: make(chan struct{})}
	go func() {
		defer close(s.over)
		s.link, s.err = c.hunt(ctx, skip, false)
	}()
	return s
}

func (s *scout) done() <-chan struct{} {
	if s == nil {
		return nil
	}
	return s.over
}

// recall ends the hunt, and returns the link if it had found one.
func (s *scout) recall() *link {
	if s == nil {
		return nil
	}
	s.cancel()
	<-s.over
	return s.link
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
