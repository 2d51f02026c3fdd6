package client

import (
	"context"
	"time"

	"github.com/quorlock/quorlock/rpc/session"
)

const (
	// watchTick is how often a busy link is looked at.
	watchTick = 10 * time.Millisecond
	// stallAfter without an answer, at the least, the client looks for a newer
	// leader. It keeps the link meanwhile: the leader may be merely slow.
	stallAfter = 150 * time.Millisecond
)

// stallTime is stallAfter for a leader that has been slow to answer. A far or
// busy one must not bring all its clients down on the other nodes.
func (c *Client) stallTime() time.Duration {
	return max(stallAfter, min(2*time.Duration(c.answerTime.Load()), c.beatEvery()/2))
}

// watch returns when the link has failed, or with a link to a newer leader. It
// fails a link that has owed an answer for longer than patience.
func (c *Client) watch(l *link, patience time.Duration) *link {
	timer := time.NewTimer(watchTick)
	defer timer.Stop()
	var hedge *hedgedSearch
	var seen progress
	for {
		select {
		case <-timer.C:
		case <-l.wakeWatch:
			timer.Reset(watchTick)
			if seen.idle {
				seen.at, seen.idle = c.now(), false
			}
			continue
		case <-l.control.Done():
			l.fail(errControlClosed)
		case <-l.ctx.Done():
		}
		if l.ctx.Err() != nil {
			return hedge.stop()
		}
		silence, settled := c.inspect(l, &seen)
		stall := c.stallTime()
		switch {
		case silence >= patience:
			l.fail(errLeaderSilent)
		case silence >= stall && hedge == nil:
			hedge = c.hedgeLink(l, 0)
		case silence < stallAfter && hedge != nil:
			if next := hedge.stop(); next != nil {
				return next
			}
			hedge = nil
		}
		// A settled link wakes the watch itself, so a fleet that waits costs nothing.
		switch {
		case !settled:
			timer.Reset(watchTick)
		case seen.idle:
		case hedge == nil:
			timer.Reset(stall - silence)
		default:
			timer.Reset(patience - silence)
		}
	}
}

// progress is a link's count of bursts, and when that last moved or did not need to.
type progress struct {
	bursts uint64
	at     session.Instant
	idle   bool // the leader owed nothing at the last look
}

// inspect returns how long the leader has owed an answer, and whether the link
// has settled: it is quiet, and the background reads it.
//
// If the callers that did their own reading have gone, inspect has the background
// take over, so that notices are heard. It interrupts a read that has gone quiet,
// so that a caller can see its context and a missed end of stream is noticed.
func (c *Client) inspect(l *link, seen *progress) (silence time.Duration, settled bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	now, quiet := c.now(), l.bursts == seen.bursts
	if !quiet || c.state.Unanswered() == 0 || seen.at == 0 {
		seen.bursts, seen.at = l.bursts, now
	}
	silence = time.Duration(now - seen.at)
	if l.beatLate {
		silence = max(silence, time.Duration(now-l.beatSent))
	}
	if quiet && !l.reading {
		l.startReader()
	} else if quiet {
		l.interrupt()
	}
	l.unwatched = quiet && l.caller == nil
	seen.idle = l.unwatched && !l.beatLate && c.state.Unanswered() == 0
	return silence, l.unwatched
}

// hedgedSearch is a search for the leader that runs beside a link that has gone quiet.
type hedgedSearch struct {
	cancel context.CancelFunc
	over   chan struct{}
	link   *link
}

// hedgeLink starts one after a delay. It fails the link if another leader answers.
func (c *Client) hedgeLink(beside *link, after time.Duration) *hedgedSearch {
	ctx, cancel := context.WithCancel(c.ctx)
	s := &hedgedSearch{cancel: cancel, over: make(chan struct{})}
	go func() {
		defer close(s.over)
		if !sleep(ctx, after) {
			return
		}
		s.link, _ = c.findLeader(ctx, beside.addr, false)
		if ctx.Err() == nil {
			beside.fail(errNewerLeader)
		}
	}()
	return s
}

// stop ends the search, and returns the link if it had found one.
func (s *hedgedSearch) stop() *link {
	if s == nil {
		return nil
	}
	s.cancel()
	<-s.over
	return s.link
}
