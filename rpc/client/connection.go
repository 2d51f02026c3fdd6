package client

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"time"

	"github.com/quorlock/quorlock/fastpath"
	"github.com/quorlock/quorlock/rpc/client/internal/nodes"
	"github.com/quorlock/quorlock/rpc/client/internal/wake"
	"github.com/quorlock/quorlock/rpc/session"
)

// Reading and writing a connection's queue pair are two roles, and one goroutine
// at a time has each. A lone caller takes both, because handing its work to another
// goroutine would cost as much as the wire. Concurrent callers leave them to two
// background goroutines, where one write carries the verbs of all. On a ring a write
// makes no system call to be shared, so there any caller takes a role that is free.
//
// Every transition is made under Client.mu, and the I/O is done without it.

// readerState is who reads.
//
//	from          to            when
//	free          caller        a caller has submitted (inlineIOLocked)
//	caller        free          its call is done or its context has ended
//	free          waking        an answer or a notice is due, or the watchdog finds nobody reading
//	waking        background    the background reader has the mutex
//	background    free          nothing is due, and an active caller will read next
//	caller        callerInterrupted      the watchdog has seen no completion for a tick
//	background    backgroundInterrupted  likewise
//	callerInterrupted      free          the read has returned; the background takes over
//	backgroundInterrupted  background    the read has returned, and begins again
//
// Whoever frees the role calls wakeIOLocked next. A reader also leaves when the connection fails.
type readerState uint8

const (
	readerFree readerState = iota
	readerCaller
	readerCallerInterrupted
	readerWaking
	readerBackground
	readerBackgroundInterrupted
)

// writerState is who writes.
//
//	from          to            when
//	free          caller        a caller has a small write, for which the carrier has room
//	caller        free          that one write has returned
//	free          background    there are verbs that no caller will write (wakeIOLocked)
//	background    free          no verbs are left
type writerState uint8

const (
	writerFree writerState = iota
	writerCaller
	writerBackground
)

// connection is the client's control channel and queue pair to one leader.
type connection struct {
	nodes.Attachment

	ctx  context.Context
	fail context.CancelCauseFunc

	wakeReader, wakeWriter, wakeWatchdog chan struct{}

	// Guarded by Client.mu.
	reader         readerState
	writer         writerState
	bursts         uint64 // reads that have brought a completion
	watchdogParked bool   // it has stopped ticking, and must be woken
	renewal        pendingRenewal

	// Owned by the reader.
	frames     fastpath.Reader
	completion fastpath.Completion
	inline     inlineCall
	inlineTurn func() fastpath.Expectation // made once, so that a call allocates nothing

	// Owned by the writer.
	out []byte
}

// inlineCall is the call of the caller that reads.
type inlineCall struct {
	op      *operation
	ctx     context.Context
	started bool // it has had its first turn, in which it writes
}

func (c *Client) newConnection(a *nodes.Attachment) *connection {
	conn := &connection{
		Attachment:   *a,
		wakeReader:   make(chan struct{}, 1),
		wakeWriter:   make(chan struct{}, 1),
		wakeWatchdog: make(chan struct{}, 1),
	}
	conn.ctx, conn.fail = context.WithCancelCause(c.ctx)
	conn.inlineTurn = func() fastpath.Expectation { return c.inlineTurn(conn) }
	return conn
}

func (conn *connection) transport() Transport {
	if conn.OnRing {
		return SharedMemory
	}
	return TCP
}

func (conn *connection) wakeWatchdogLocked() {
	if conn.watchdogParked {
		conn.watchdogParked = false
		wake.Send(conn.wakeWatchdog)
	}
}

// wakeReaderLocked gives the reader's role to the background, if it is free.
func (conn *connection) wakeReaderLocked() {
	if conn.reader == readerFree {
		conn.reader = readerWaking
		wake.Send(conn.wakeReader)
	}
}

// interruptReaderLocked makes a read that is in progress return.
func (conn *connection) interruptReaderLocked() {
	switch conn.reader {
	case readerCaller:
		conn.reader = readerCallerInterrupted
	case readerBackground:
		conn.reader = readerBackgroundInterrupted
	default:
		return
	}
	_ = conn.Carrier.SetReadDeadline(time.Unix(1, 0))
}

// wakeIOLocked leaves to the background whatever I/O is due and has nobody to do it.
func (c *Client) wakeIOLocked() {
	conn := c.conn
	if conn == nil {
		return
	}
	if conn.writer == writerFree && c.state.Outgoing() > 0 {
		conn.writer = writerBackground
		conn.wakeWatchdogLocked()
		wake.Send(conn.wakeWriter)
	}
	if conn.reader == readerFree && c.expectingLocked() {
		conn.wakeReaderLocked()
	}
}

func (c *Client) expectingLocked() bool {
	return c.state.Unfinished() > 0 || c.state.Unanswered() > 0 || len(c.streams) > 0 || c.state.Caching()
}

// writeLocked sends the verbs that have gathered. It releases c.mu meanwhile.
func (c *Client) writeLocked(conn *connection) {
	conn.out = c.state.Take(conn.out)
	c.mu.Unlock()
	_, err := conn.Carrier.Write(conn.out)
	if err != nil {
		conn.fail(fmt.Errorf("write: %w", err))
	}
	c.mu.Lock()
}

func (c *Client) writeInBackground(conn *connection) {
	for {
		select {
		case <-conn.wakeWriter:
		case <-conn.ctx.Done():
			return
		}
		if c.callers.Load() > 1 {
			runtime.Gosched() // lets the callers that are ready to run join this write
		}
		c.mu.Lock()
		for c.conn == conn && c.state.Outgoing() > 0 {
			c.writeLocked(conn)
		}
		conn.writer = writerFree
		c.mu.Unlock()
	}
}

// readLocked reads, as readerCaller or readerBackground, until turn expects nothing
// or the watchdog interrupts it. It releases c.mu meanwhile.
func (c *Client) readLocked(conn *connection, as readerState, turn func() fastpath.Expectation) {
	conn.reader = as
	c.mu.Unlock()
	err := conn.frames.Pump(conn.Carrier, turn)
	c.mu.Lock()
	if conn.reader != as { // it has been interrupted
		_ = conn.Carrier.SetReadDeadline(time.Time{})
		if errors.Is(err, os.ErrDeadlineExceeded) {
			return
		}
	}
	if err != nil && c.conn == conn {
		c.detachLocked(fmt.Errorf("read: %w", err))
	}
}

// receiveLocked hands the completions that have been read to the session.
func (c *Client) receiveLocked(conn *connection, now session.Instant) {
	for first := true; ; first = false {
		frame, err := conn.frames.Next()
		if frame != nil {
			err = fastpath.ParseCompletion(frame, &conn.completion)
		}
		if err != nil {
			c.detachLocked(fmt.Errorf("read: %w", err))
		} else if c.state.Expired() {
			c.detachLocked(ErrSessionExpired)
		}
		if frame == nil || c.conn != conn {
			return
		}
		if first {
			conn.bursts++
			conn.wakeWatchdogLocked()
		}
		c.outcomes[conn.completion.Status]++
		c.state.Receive(&conn.completion, now)
	}
}

// keepReadingLocked ends the turn of a reader that goes on. It has any verbs that
// the completions have caused written, and says how soon the next is due.
func (c *Client) keepReadingLocked() fastpath.Expectation {
	c.wakeIOLocked()
	if c.state.Unanswered() > 0 {
		return fastpath.Soon
	}
	return fastpath.Later
}

func (c *Client) readInBackground(conn *connection) {
	var done bool
	var spare []chan<- struct{}
	turn := func() fastpath.Expectation {
		now := c.clock.Now()
		c.lockAndPostpone(spare)
		defer func() { spare = c.unlockAndWake() }()
		if c.conn == conn {
			c.receiveLocked(conn, now)
		}
		callers := c.callers.Load()
		callerReadsNext := callers == 1 || (callers > 1 && conn.OnRing)
		done = c.conn != conn || (!c.expectingLocked() && callerReadsNext)
		if done {
			return fastpath.Nothing
		}
		return c.keepReadingLocked()
	}
	for {
		select {
		case <-conn.wakeReader:
		case <-conn.ctx.Done():
			return
		}
		c.mu.Lock()
		for done = false; !done && c.conn == conn; {
			c.readLocked(conn, readerBackground, turn)
		}
		conn.reader = readerFree
		conn.wakeWatchdogLocked()
		c.wakeIOLocked()
		c.mu.Unlock()
	}
}

// maxInlineWrite is what a caller may write itself. The carrier must have room for it,
// so that the write cannot outlast the caller's context. A socket has, if nothing
// earlier is unanswered.
const maxInlineWrite = 8 << 10

// inlineIOLocked does a caller's I/O, as far as the roles are free, until op is
// done or slow. own is how many verbs it has just submitted. It releases c.mu meanwhile.
func (c *Client) inlineIOLocked(ctx context.Context, op *operation, own int) {
	conn := c.conn
	if conn == nil || conn.writer != writerFree {
		return
	}
	alone := c.callers.Load() <= 1 && c.state.Unanswered() <= own
	if (!alone && !conn.OnRing) || c.state.Outgoing() > maxInlineWrite {
		return
	}
	conn.wakeWatchdogLocked()
	deadline, ok := ctx.Deadline()
	if conn.reader != readerFree || (ok && time.Until(deadline) < minInlineRead) {
		c.writeInlineLocked(conn)
		return
	}
	conn.inline = inlineCall{op: op, ctx: ctx}
	c.readLocked(conn, readerCaller, conn.inlineTurn)
	conn.reader, conn.inline = readerFree, inlineCall{}
	conn.wakeWatchdogLocked()
}

// writeInlineLocked has the caller write, if the role is free. It releases c.mu meanwhile.
func (c *Client) writeInlineLocked(conn *connection) (wrote bool) {
	if conn.writer != writerFree || c.conn != conn || c.state.Outgoing() == 0 {
		return false
	}
	if ring, ok := conn.Carrier.(*fastpath.Ring); ok && !ring.Fits(c.state.Outgoing()) {
		return false
	}
	conn.writer = writerCaller
	c.writeLocked(conn)
	conn.writer = writerFree
	return true
}

// inlineTurn is the turn of a caller that reads: first it writes, and then it takes each burst.
func (c *Client) inlineTurn(conn *connection) fastpath.Expectation {
	call := &conn.inline
	if !call.started {
		call.started = true
		return c.firstInlineTurn(conn, call.op)
	}
	now := c.clock.Now()
	c.mu.Lock()
	if c.conn == conn {
		c.receiveLocked(conn, now)
	}
	expect := fastpath.Nothing
	if c.conn == conn && !call.op.reachedLocked() {
		expect = c.keepReadingLocked()
	}
	c.mu.Unlock()
	if expect != fastpath.Nothing && call.ctx.Err() != nil { // the Err of a hold's context takes c.mu
		return fastpath.Nothing
	}
	return expect
}

func (c *Client) firstInlineTurn(conn *connection, op *operation) fastpath.Expectation {
	c.mu.Lock()
	defer c.mu.Unlock()
	wrote := !op.reachedLocked() && c.writeInlineLocked(conn)
	c.wakeIOLocked()
	switch {
	case op.reachedLocked() || c.conn != conn:
		return fastpath.Nothing
	case wrote:
		return fastpath.Reply
	default:
		return fastpath.Later
	}
}
