package cluster

import (
	"context"
	"errors"
	"net"
	"net/rpc"
	"time"

	"github.com/hashicorp/raft"
)

// Raft's transport gives a whole message one deadline, so a large one on a slow
// link is cut off and sent again without end. These connections time out on
// lack of progress instead. A sender cannot see progress, because buffers on
// the way take megabytes at once, so it asks the receiver.

const (
	// progressPoll is how often the receiver of a slow message is asked.
	progressPoll = 250 * time.Millisecond
	// smallMessage is the size up to which a message arrives whole or not at all.
	smallMessage = 4 << 10

	// The least rates, in bytes a second, at which a node is taken to store and
	// apply what it has, and to receive if its version cannot be asked.
	leastDiskRate = 4 << 20
	leastLinkRate = 256 << 10
)

func timeFor(bytes, perSecond int64) time.Duration {
	return time.Duration(float64(bytes) / float64(perSecond) * float64(time.Second))
}

// outboundConn carries this node's Raft requests to a peer, one at a time.
type outboundConn struct {
	net.Conn
	node     *Node
	to       raft.ServerID
	sent     int64 // of the current request
	answered bool
}

func (c *outboundConn) Write(p []byte) (int, error) {
	if c.answered {
		c.sent, c.answered = 0, false
	}
	c.sent += int64(len(p))
	defer c.watch()()
	return c.Conn.Write(p)
}

func (c *outboundConn) Read(p []byte) (int, error) {
	c.answered = true
	defer c.watch()()
	return c.Conn.Read(p)
}

// watch closes the connection if it stalls before stop is called.
func (c *outboundConn) watch() (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	sent := c.sent
	timer := time.AfterFunc(progressPoll, func() {
		if c.stalls(ctx, sent) {
			_ = c.Close()
		}
	})
	return func() {
		timer.Stop()
		cancel()
	}
}

// stalls follows a request of the given size until ctx ends, and reports
// whether it stalled before that.
func (c *outboundConn) stalls(ctx context.Context, size int64) bool {
	n, began := c.node, time.Now().Add(-progressPoll)
	var received uint64
	for moved := began; ; {
		if size > smallMessage {
			count, err := n.askReceived(c.to)
			olderVersion := errors.As(err, new(rpc.ServerError))
			if (err == nil && count != received) || (olderVersion && time.Since(began) < timeFor(size, leastLinkRate)) {
				received, moved = count, time.Now()
				n.noteProgress()
			}
		}
		if time.Since(moved) > n.timeouts.stall()+timeFor(size, leastDiskRate) {
			return ctx.Err() == nil
		}
		if !pause(ctx, progressPoll, nil) {
			return false
		}
	}
}

func (n *Node) askReceived(of raft.ServerID) (uint64, error) {
	ctx, cancel := context.WithTimeout(n.ctx, n.timeouts.stall())
	defer cancel()
	return call[uint64](ctx, n, of, "Received", true)
}

// Received returns a count that rises while a long Raft request is arriving.
func (s service) Received(_ bool, count *uint64) error {
	*count = s.node.transport.received.Load()
	return nil
}

// inboundConn carries a peer's Raft requests. It may idle between them, but not
// inside one: Raft reads a snapshot on its main loop.
type inboundConn struct {
	net.Conn
	node  *Node
	reads int // of the current request
}

func (c *inboundConn) Read(p []byte) (int, error) {
	c.reads++
	if c.reads == 1 { // all that a heartbeat takes, and that must not pass for progress
		return c.Conn.Read(p)
	}
	_ = c.SetReadDeadline(time.Now().Add(c.node.timeouts.stall()))
	n, err := c.Conn.Read(p)
	c.node.transport.received.Add(uint64(n))
	return n, err
}

func (c *inboundConn) Write(p []byte) (int, error) {
	if c.reads > 1 {
		_ = c.SetReadDeadline(time.Time{})
	}
	c.reads = 0
	return c.Conn.Write(p)
}
