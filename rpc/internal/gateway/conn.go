package gateway

import (
	"bufio"
	"bytes"
	"context"
	"io"
	"net"
	"sync"
	"time"

	"github.com/quorlock/quorlock/rpc/client"
)

// Conn is one client's connection. Its input belongs to the handler's
// goroutine; Write, Flush and Abort are safe from any.
type Conn struct {
	// ID counts the front end's connections from 1.
	ID uint64
	// In is the client's requests. Pending replies are sent before it waits for more.
	In Input

	server *Server
	socket net.Conn
	ctx    context.Context
	cancel context.CancelCauseFunc
	keep   func() bool // stops the end of ctx from closing the socket

	idle     bool         // no byte of the next request has come
	admitted bool         // Authenticate has succeeded
	ahead    bytes.Buffer // read during Blocking
	arrivals uint64

	writing sync.Mutex
	out     *bufio.Writer

	mu    sync.Mutex
	bound map[*client.Hold]struct{}
}

func newConn(ctx context.Context, s *Server, socket net.Conn, id uint64) *Conn {
	c := &Conn{ID: id, server: s, socket: socket, bound: make(map[*client.Hold]struct{})}
	c.In, c.out = Input{bufio.NewReader(source{c}), s.Budget.Share()}, bufio.NewWriter(sink{socket})
	c.ctx, c.cancel = context.WithCancelCause(ctx)
	c.keep = context.AfterFunc(c.ctx, func() { _ = socket.Close() })
	return c
}

// Context ends when the connection is known to be over.
func (c *Conn) Context() context.Context { return c.ctx }

// Abort closes the connection at once.
func (c *Conn) Abort(why error) { c.cancel(why) }

// Authenticate returns what the client may do, given its token or "".
func (c *Conn) Authenticate(token string) (Rights, error) {
	ctx, cancel := context.WithTimeout(c.ctx, stallTimeout)
	defer cancel()
	rights, err := c.server.Authenticate(ctx, c.socket, token)
	c.admitted = c.admitted || err == nil
	return rights, err
}

// Await waits for the next request to begin, and returns its first byte. Only a
// client that has yet to show a credential has a deadline for that.
func (c *Conn) Await() (byte, error) {
	c.In.Share.Release()
	if c.ctx.Err() != nil {
		return 0, context.Cause(c.ctx)
	}
	c.idle = c.admitted || !c.server.Secured
	first, err := c.In.Peek(1)
	c.idle = false
	if err != nil {
		return 0, err
	}
	return first[0], nil
}

// Arrivals changes whenever In takes in more bytes. While it does not, every
// request that is parsed had already arrived.
func (c *Conn) Arrivals() uint64 { return c.arrivals }

type source struct{ *Conn }

func (s source) Read(p []byte) (int, error) {
	s.arrivals++
	if s.ahead.Len() > 0 {
		n, err := s.ahead.Read(p)
		if s.ahead.Len() == 0 {
			s.ahead = bytes.Buffer{}
		}
		return n, err
	}
	if err := s.Flush(); err != nil {
		return 0, err
	}
	var deadline time.Time
	if !s.idle {
		deadline = time.Now().Add(stallTimeout)
	}
	_ = s.socket.SetReadDeadline(deadline) // fails only if the read will
	return s.socket.Read(p)
}

// sink bounds the time for each piece of a reply, so that a slow link can
// still carry a large one.
type sink struct{ socket net.Conn }

func (s sink) Write(p []byte) (written int, err error) {
	const piece = 64 << 10
	for n := 0; written < len(p) && err == nil; written += n {
		_ = s.socket.SetWriteDeadline(time.Now().Add(stallTimeout)) // fails only if the write will
		n, err = s.socket.Write(p[written:min(written+piece, len(p))])
	}
	return written, err
}

// Write queues the parts of a reply, with nothing between them. A failure ends
// the connection.
func (c *Conn) Write(parts ...string) {
	c.writing.Lock()
	defer c.writing.Unlock()
	for _, part := range parts {
		if _, err := c.out.WriteString(part); err != nil {
			c.Abort(err)
		}
	}
}

// Flush sends what has been written. A failure ends the connection.
func (c *Conn) Flush() error {
	c.writing.Lock()
	defer c.writing.Unlock()
	err := c.out.Flush()
	if err != nil {
		c.Abort(err)
	}
	return err
}

// finish tells the client that the connection is over, and only then releases its holds.
func (c *Conn) finish() {
	c.In.Share.Release()
	half, ok := c.socket.(interface{ CloseWrite() error })
	lingering := ok && c.Flush() == nil && c.keep() && half.CloseWrite() == nil
	c.cancel(net.ErrClosed)
	if !lingering {
		_ = c.socket.Close()
	}
	c.releaseAll()
	if lingering {
		_ = c.socket.SetReadDeadline(time.Now().Add(lingerTimeout))
		_, _ = io.Copy(io.Discard, c.socket)
		_ = c.socket.Close()
	}
}
