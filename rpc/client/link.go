package client

import (
	"context"
	"errors"
	"os"
	"runtime"
	"time"

	"github.com/quorlock/quorlock/fastpath"
	"github.com/quorlock/quorlock/rpc/internal/control"
	"github.com/quorlock/quorlock/rpc/session"
)

// link is one attachment: a control channel and a queue pair to the leader.
//
// Reading and writing the pair are roles, which one goroutine has at a time.
// A lone caller takes both, because handing its work to another goroutine
// would cost as much as the wire. Callers in company leave them to the
// background, where one write carries the verbs of all.
type link struct {
	addr      string
	control   *control.Conn
	carrier   fastpath.Carrier
	transport Transport
	attached  control.Attached
	askedAt   session.Instant

	ctx  context.Context
	fail context.CancelFunc

	wakeReader, wakeWriter, wakeWatch chan struct{}

	// Guarded by Client.mu.
	reading, writing bool
	unwatched        bool // the watch has stopped ticking
	bursts           uint64
	beatSent         session.Instant // zero unless a renewal is awaited

	frames     fastpath.Reader // the reading role's
	completion fastpath.Completion
	out        []byte // the writing role's
}

func (l *link) close() {
	_ = l.carrier.Close()
	l.control.Close()
}

func wake(ch chan<- struct{}) {
	select {
	case ch <- struct{}{}:
	default:
	}
}

func (l *link) rouseWatch() {
	if l.unwatched {
		l.unwatched = false
		wake(l.wakeWatch)
	}
}

func (l *link) startReader() {
	l.reading = true
	wake(l.wakeReader)
}

// delegate leaves to the background whatever I/O is due and has nobody to do it.
func (c *Client) delegate() {
	l := c.link
	if l == nil {
		return
	}
	if !l.writing && c.state.Outgoing() > 0 {
		l.writing = true
		l.rouseWatch()
		wake(l.wakeWriter)
	}
	if !l.reading && c.expecting() {
		l.startReader()
	}
}

func (c *Client) expecting() bool {
	return c.state.Unfinished() > 0 || c.state.Unanswered() > 0 || len(c.streams) > 0
}

// write sends the verbs that have gathered. It is entered and left with c.mu held.
func (c *Client) write(l *link) {
	l.out = c.state.Take(l.out)
	c.mu.Unlock()
	if _, err := l.carrier.Write(l.out); err != nil {
		l.fail()
	}
	c.mu.Lock()
}

func (c *Client) writeInBackground(l *link) {
	for {
		select {
		case <-l.wakeWriter:
		case <-l.ctx.Done():
			return
		}
		if c.callers.Load() > 1 {
			runtime.Gosched() // lets the callers that are ready to run join this write
		}
		c.mu.Lock()
		for c.link == l && c.state.Outgoing() > 0 {
			c.write(l)
		}
		l.writing = false
		c.mu.Unlock()
	}
}

// read takes one burst of completions, or returns early when ctx ends. It is
// entered and left with c.mu held, and reports whether the link is still good.
func (c *Client) read(ctx context.Context, l *link) bool {
	soon := c.state.Unanswered() > 0
	c.mu.Unlock()
	err := l.fill(ctx, soon)
	now := c.now()
	c.mu.Lock()
	if c.link != l {
		return false
	}
	for err == nil {
		var frame []byte
		if frame, err = l.frames.Next(); frame == nil {
			break
		}
		if err = fastpath.ParseCompletion(frame, &l.completion); err == nil {
			c.outcomes[l.completion.Status]++
			c.state.Receive(&l.completion, now)
		}
	}
	if l.bursts++; err != nil || c.state.Expired() {
		c.detach()
	}
	return c.link == l
}

// fill reads once. It polls first if an answer is due soon.
func (l *link) fill(ctx context.Context, soon bool) error {
	poller, _ := l.carrier.(fastpath.Poller)
	if polled := soon && poller != nil && poller.Poll(); !polled && ctx.Done() != nil {
		defer context.AfterFunc(ctx, func() { _ = l.carrier.SetReadDeadline(time.Unix(1, 0)) })()
	}
	err := l.frames.Fill(l.carrier)
	if errors.Is(err, os.ErrDeadlineExceeded) { // this reader's interruption, or a late one of the last
		return l.carrier.SetReadDeadline(time.Time{})
	}
	return err
}

func (c *Client) readInBackground(l *link) {
	for {
		select {
		case <-l.wakeReader:
		case <-l.ctx.Done():
			return
		}
		c.mu.Lock()
		for c.read(context.Background(), l) {
			if !c.expecting() && c.callers.Load() == 1 {
				l.reading = false // the next call of that one goroutine reads for itself
				l.rouseWatch()
				break
			}
			c.delegate()
		}
		c.mu.Unlock()
	}
}

// maxOwnWrite is what a caller may write itself. With nothing earlier
// unanswered the carrier has room for it, so the write cannot outlast the
// caller's context.
const maxOwnWrite = 8 << 10

// drive does a lone caller's I/O until op is done, as far as the roles are
// free. The caller has just submitted own verbs. It is entered and left with
// c.mu held.
func (c *Client) drive(ctx context.Context, op *operation, own int) {
	l := c.link
	if l == nil || l.writing || c.callers.Load() > 1 || c.state.Unanswered() > own || c.state.Outgoing() > maxOwnWrite {
		return
	}
	l.rouseWatch()
	reads := !l.reading
	if l.reading = true; c.state.Outgoing() > 0 {
		l.writing = true
		c.write(l)
		l.writing = false
	}
	if !reads {
		return
	}
	for !op.reached() && c.link == l && ctx.Err() == nil {
		c.delegate()
		c.read(ctx, l)
	}
	l.reading = false
	l.rouseWatch()
}
