package raftnode

import (
	"context"
	"net"
	"time"

	"github.com/hashicorp/raft"

	"github.com/quorlock/quorlock/cluster/internal/peernet"
	"github.com/quorlock/quorlock/cluster/internal/wait"
)

// Raft's transport gives a whole message one deadline, so a large one on a slow
// link is cut off and sent again without end. These connections time out on
// lack of progress instead. A sender cannot see progress, because buffers on
// the way take megabytes at once, so it asks the receiver.

// smallMessage is the size up to which a message arrives whole or not at all.
const smallMessage = 4 << 10

// receivedMethod returns a count that rises while a long Raft request is arriving. The first release lacks it.
const receivedMethod peernet.Method[bool, uint64] = "Received"

// outboundConn carries this node's Raft requests to a peer, one at a time.
type outboundConn struct {
	net.Conn
	transport *transport
	to        raft.ServerID
	sent      int64 // of the current request
	answered  bool
}

func (c *outboundConn) Write(p []byte) (int, error) {
	if c.answered {
		c.sent, c.answered = 0, false
	}
	c.sent += int64(len(p))
	defer c.transport.watch(c.Conn, c.to, c.sent)()
	return c.Conn.Write(p)
}

func (c *outboundConn) Read(p []byte) (int, error) {
	c.answered = true
	defer c.transport.watch(c.Conn, c.to, c.sent)()
	return c.Conn.Read(p)
}

// watch closes a connection if a request of the given size stalls before stop is called.
func (t *transport) watch(conn net.Conn, to raft.ServerID, size int64) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	timer := time.AfterFunc(progressPoll, func() {
		if t.stalls(ctx, to, size) {
			_ = conn.Close()
		}
	})
	return func() {
		timer.Stop()
		cancel()
	}
}

// stalls follows a request until ctx ends, and reports whether it stalled before that.
func (t *transport) stalls(ctx context.Context, to raft.ServerID, size int64) bool {
	n, began := t.node, time.Now().Add(-progressPoll)
	var received uint64
	for moved := began; ; {
		if size > smallMessage {
			count, err := t.receivedBy(to)
			olderVersion := peernet.Answered(err)
			if (err == nil && count != received) || (olderVersion && time.Since(began) < timeFor(size, minNetworkRate)) {
				received, moved = count, time.Now()
				n.noteProgress()
			}
		}
		if time.Since(moved) > n.cfg.Timeouts.Stall()+timeFor(size, minDiskRate) {
			return ctx.Err() == nil
		}
		if !wait.Sleep(ctx, progressPoll, nil) {
			return false
		}
	}
}

func (t *transport) receivedBy(to raft.ServerID) (uint64, error) {
	n := t.node
	ctx, cancel := context.WithTimeout(n.ctx, n.cfg.Timeouts.Stall())
	defer cancel()
	return t.askReceived(ctx, to, true)
}

// inboundConn carries a peer's Raft requests. It may idle between them, but not
// inside one: Raft reads a snapshot on its main loop.
type inboundConn struct {
	net.Conn
	transport *transport
	reads     int // of the current request
}

func (c *inboundConn) Read(p []byte) (int, error) {
	c.reads++
	if c.reads == 1 { // all that a heartbeat takes, and that must not pass for progress
		return c.Conn.Read(p)
	}
	_ = c.SetReadDeadline(time.Now().Add(c.transport.node.cfg.Timeouts.Stall()))
	n, err := c.Conn.Read(p)
	c.transport.received.Add(uint64(n))
	return n, err
}

func (c *inboundConn) Write(p []byte) (int, error) {
	if c.reads > 1 {
		_ = c.SetReadDeadline(time.Time{})
	}
	c.reads = 0
	return c.Conn.Write(p)
}
