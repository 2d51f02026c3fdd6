package client

import (
	"cmp"
	"context"
	"time"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/client/internal/clock"
	"github.com/quorlock/quorlock/rpc/client/internal/nodes"
	"github.com/quorlock/quorlock/rpc/session"
)

// stallTime is stallAfter for a leader that has been slow to answer. A far or
// busy one must not send all its clients to the other nodes.
func (c *Client) stallTime() time.Duration {
	return max(stallAfter, min(2*time.Duration(c.answerTime.Load()), c.renewInterval()/2))
}

// watchdog returns when the connection has failed, or with an attachment to a newer
// leader. It fails a connection on which an answer has been due for longer than timeout.
func (c *Client) watchdog(conn *connection, timeout time.Duration) *nodes.Attachment {
	timer := time.NewTimer(watchdogTick)
	defer timer.Stop()
	var hedge *hedgedSearch
	var seen progress
	for {
		select {
		case <-timer.C:
		case <-conn.wakeWatchdog:
			timer.Reset(watchdogTick)
			if seen.idle {
				seen.at, seen.idle = c.clock.Now(), false
			}
			continue
		case <-conn.Control.Done():
			conn.fail(errControlClosed)
		case <-conn.ctx.Done():
		}
		if conn.ctx.Err() != nil {
			return hedge.stop()
		}
		silence, parked := c.checkProgress(conn, &seen)
		stall := c.stallTime()
		switch {
		case silence >= timeout:
			conn.fail(errLeaderSilent)
		case silence >= stall && hedge == nil:
			hedge = c.startHedge(conn, 0)
		case silence < stallAfter && hedge != nil:
			next := hedge.stop()
			if next != nil {
				return next
			}
			hedge = nil
		}
		// A parked watchdog is woken by the next I/O, so idle clients cost nothing.
		switch {
		case !parked:
			timer.Reset(watchdogTick)
		case seen.idle:
		case hedge == nil:
			timer.Reset(stall - silence)
		default:
			timer.Reset(timeout - silence)
		}
	}
}

// progress is what the watchdog saw last.
type progress struct {
	bursts uint64
	at     session.Instant // when bursts last rose, or no answer was due
	idle   bool            // no answer was due
}

// checkProgress returns for how long an answer has been due, and whether the watchdog
// may stop ticking, which it may while the background reads a quiet connection.
//
// If nobody reads a quiet connection, the background takes over, so that notices are
// heard. If somebody does, the read is interrupted, so that a caller can look at its
// context and a missed end of stream is noticed.
func (c *Client) checkProgress(conn *connection, seen *progress) (silence time.Duration, parked bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	now, quiet := c.clock.Now(), conn.bursts == seen.bursts
	if !quiet || c.state.Unanswered() == 0 || seen.at == 0 {
		seen.bursts, seen.at = conn.bursts, now
	}
	silence = time.Duration(now - seen.at)
	if conn.renewal.late {
		silence = max(silence, time.Duration(now-conn.renewal.sent))
	}
	if quiet && conn.reader == readerFree {
		conn.wakeReaderLocked()
	} else if quiet {
		conn.interruptReaderLocked()
	}
	conn.watchdogParked = quiet && conn.reader != readerCallerInterrupted
	seen.idle = conn.watchdogParked && !conn.renewal.late && c.state.Unanswered() == 0
	return silence, conn.watchdogParked
}

// hedgedSearch is a search for the leader that runs beside a connection that has gone quiet.
type hedgedSearch struct {
	cancel context.CancelFunc
	over   chan struct{}
	found  *nodes.Attachment
}

// startHedge starts one after a delay. It fails the connection if another leader answers.
func (c *Client) startHedge(beside *connection, after time.Duration) *hedgedSearch {
	ctx, cancel := context.WithCancel(c.ctx)
	s := &hedgedSearch{cancel: cancel, over: make(chan struct{})}
	go func() {
		defer close(s.over)
		if !clock.Sleep(ctx, after) {
			return
		}
		var err error
		s.found, err = c.nodes.FindLeader(ctx, c.search(beside.Addr))
		if ctx.Err() == nil {
			beside.fail(cmp.Or(err, errNewerLeader))
		}
	}()
	return s
}

// stop ends the search, and returns the attachment if it had made one.
func (s *hedgedSearch) stop() *nodes.Attachment {
	if s == nil {
		return nil
	}
	s.cancel()
	<-s.over
	return s.found
}

// probeRelays checks both channels of a relayed connection. A relay that freezes
// goes on acknowledging TCP, and the leader is still the leader, so nothing else
// would notice in time. The two channels may pass through different nodes.
func (c *Client) probeRelays(conn *connection, silenceTimeout time.Duration) {
	// A busy leader gets as long as the session can spare, and longer after each false alarm.
	timeout := min(max(silenceTimeout, c.cfg.SessionTTL)/5, silenceTimeout)
	for clock.Sleep(conn.ctx, c.renewInterval()/2) {
		c.mu.Lock()
		if c.conn == conn && !c.closing && c.state.Unanswered() == 0 {
			// This ends no subscription, but the watchdog expects its answer.
			probe := locks.Request{Op: locks.OpUnlisten, Listener: c.state.NewID()}
			c.state.Submit(&session.Call{Request: probe}, c.clock.Now())
			c.wakeIOLocked()
		}
		c.mu.Unlock()
		if !conn.AnswersPing(conn.ctx, max(timeout, 2*c.stallTime())) {
			conn.fail(errRelaySilent)
		}
	}
}
