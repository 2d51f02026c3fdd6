package client

import (
	"context"
	"errors"
	"fmt"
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
	relayed   bool // its connections are made through some node, and not to addr
	control   *control.Conn
	carrier   fastpath.Carrier
	transport Transport
	attached  control.Attached
	askedAt   session.Instant

	ctx  context.Context
	fail context.CancelCauseFunc

	wakeReader, wakeWriter, wakeWatch chan struct{}

	// Guarded by Client.mu.
	reading, writing     bool
	pumping, interrupted bool
	unwatched            bool // the watch has stopped ticking
	bursts               uint64
	beatLate             bool
	beatSent             session.Instant // zero unless a renewal is awaited

	frames      fastpath.Reader // the reading role's
	completion  fastpath.Completion
	caller      *operation // the lone caller's, while that reads
	callerCtx   context.Context
	callerWrote bool
	callerTurn  func() fastpath.Expectation // made once, so that a call allocates nothing

	out []byte // the writing role's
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
		l.fail(fmt.Errorf("write: %w", err))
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

// receive takes the completions that have been read.
func (c *Client) receive(l *link, now session.Instant) {
	for first := true; ; first = false {
		frame, err := l.frames.Next()
		if frame != nil {
			err = fastpath.ParseCompletion(frame, &l.completion)
		}
		if err != nil {
			c.detach(fmt.Errorf("read: %w", err))
		} else if c.state.Expired() {
			c.detach(ErrSessionExpired)
		}
		if frame == nil || c.link != l {
			return
		}
		if first {
			l.bursts++
			l.rouseWatch()
		}
		c.outcomes[l.completion.Status]++
		c.state.Receive(&l.completion, now)
	}
}

// pump does the reading until the reader's turn says to stop, or the watch
// interrupts it. It is entered and left with c.mu held.
func (c *Client) pump(l *link, turn func() fastpath.Expectation) {
	l.pumping = true
	c.mu.Unlock()
	err := l.frames.Pump(l.carrier, turn)
	c.mu.Lock()
	if l.pumping = false; l.interrupted {
		l.interrupted = false
		if _ = l.carrier.SetReadDeadline(time.Time{}); errors.Is(err, os.ErrDeadlineExceeded) {
			return
		}
	}
	if err != nil && c.link == l {
		c.detach(fmt.Errorf("read: %w", err))
	}
}

// interrupt wakes whoever is asleep on the carrier. A caller then leaves the
// waiting to the background, where its context can end it.
func (l *link) interrupt() {
	if l.pumping && !l.interrupted {
		l.interrupted = true
		_ = l.carrier.SetReadDeadline(time.Unix(1, 0))
	}
}

// expectation also hands on any writing that the completions have caused.
func (c *Client) expectation() fastpath.Expectation {
	if c.delegate(); c.state.Unanswered() > 0 {
		return fastpath.Soon
	}
	return fastpath.Later
}

func (c *Client) readInBackground(l *link) {
	var relieved bool
	turn := func() fastpath.Expectation {
		now := c.now()
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.link == l {
			c.receive(l, now)
		}
		// A goroutine that is on its own reads for itself next time.
		if relieved = c.link != l || (!c.expecting() && c.callers.Load() == 1); relieved {
			return fastpath.Nothing
		}
		return c.expectation()
	}
	for {
		select {
		case <-l.wakeReader:
		case <-l.ctx.Done():
			return
		}
		c.mu.Lock()
		for relieved = false; !relieved && c.link == l; {
			c.pump(l, turn)
		}
		l.reading = false
		l.rouseWatch()
		c.delegate()
		c.mu.Unlock()
	}
}

// maxOwnWrite is what a caller may write itself. With nothing earlier
// unanswered the carrier has room for it, so the write cannot outlast the
// caller's context.
const maxOwnWrite = 8 << 10

// drive does a lone caller's I/O until op is done or slow, as far as the roles
// are free. The caller has just submitted own verbs. It is entered and left
// with c.mu held.
func (c *Client) drive(ctx context.Context, op *operation, own int) {
	l := c.link
	if l == nil || l.writing || c.callers.Load() > 1 || c.state.Unanswered() > own || c.state.Outgoing() > maxOwnWrite {
		return
	}
	l.rouseWatch()
	// Only the watch can wake a caller that reads, and that takes two ticks.
	if deadline, ok := ctx.Deadline(); l.reading || (ok && time.Until(deadline) < 3*watchTick) {
		c.writeOwn(l)
		return
	}
	if l.callerTurn == nil {
		l.callerTurn = func() fastpath.Expectation { return c.callerTurn(l) }
	}
	l.reading, l.caller, l.callerCtx, l.callerWrote = true, op, ctx, false
	c.pump(l, l.callerTurn)
	l.reading, l.caller, l.callerCtx = false, nil, nil
	l.rouseWatch()
}

func (c *Client) writeOwn(l *link) (wrote bool) {
	if wrote = !l.writing && c.link == l && c.state.Outgoing() > 0; wrote {
		l.writing = true
		c.write(l)
		l.writing = false
	}
	return wrote
}

func (c *Client) callerTurn(l *link) fastpath.Expectation {
	if !l.callerWrote {
		l.callerWrote = true
		c.mu.Lock()
		defer c.mu.Unlock()
		wrote := !l.caller.reached() && c.writeOwn(l)
		if c.delegate(); l.caller.reached() || c.link != l {
			return fastpath.Nothing
		} else if wrote {
			return fastpath.Reply
		}
		return fastpath.Later
	}
	now := c.now()
	c.mu.Lock()
	if c.link == l {
		c.receive(l, now)
	}
	expect := fastpath.Nothing
	if c.link == l && !l.caller.reached() {
		expect = c.expectation()
	}
	c.mu.Unlock()
	if expect != fastpath.Nothing && l.callerCtx.Err() != nil { // a hold's context takes c.mu
		return fastpath.Nothing
	}
	return expect
}
