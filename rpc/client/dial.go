package client

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/quorlock/quorlock/fastpath"
	"github.com/quorlock/quorlock/rpc/internal/control"
)

const (
	// handshakeTimeout is how long a node gets to greet a client that has others to try.
	handshakeTimeout = 2 * time.Second
	// queuedHandshakeTimeout outlasts a busy node's queue of handshakes.
	queuedHandshakeTimeout = 15 * time.Second
)

var (
	errNoRing = fmt.Errorf("%w: no shared memory with the leader, which must be on this host and both on Linux", ErrUnavailable)
	errSilent = errors.New("connected, but no greeting came: the node is stalled, or this is not its client port")
)

// handshake runs steps on a new connection within ctx, and closes it if they fail.
func handshake(ctx context.Context, conn net.Conn, steps func() error) error {
	stop := context.AfterFunc(ctx, func() { _ = conn.Close() })
	err := steps()
	if !stop() {
		err = ctx.Err()
	}
	if err != nil {
		_ = conn.Close()
	}
	return err
}

// open connects to a client port, authenticates, and agrees on a version.
func (c *Client) open(ctx context.Context, addr string, channel control.Channel, ticket []byte) (conn net.Conn, err error) {
	raw, err := c.cfg.Dial(ctx, "tcp", addr)
	if err != nil {
		return nil, err
	}
	err = handshake(ctx, raw, func() (err error) {
		if conn, err = c.guard.Dial(raw, addr); err != nil {
			return err
		}
		if _, err := conn.Write(append(control.Preamble{Channel: channel, Versions: control.Supported}.Bytes(), ticket...)); err != nil {
			return err
		}
		theirs, err := control.ReadPreamble(conn)
		if err == nil && theirs.Secured {
			err = control.ErrSecured
		} else if err == nil {
			_, err = control.Negotiate(control.Supported, theirs.Versions)
		}
		return err
	})
	if err != nil && conn != nil {
		_ = conn.Close()
	}
	if errors.Is(err, context.DeadlineExceeded) {
		err = errSilent
	}
	return conn, c.weigh(addr, err)
}

// refusals is the nodes with which the last handshake failed over credentials.
type refusals struct {
	mu sync.Mutex
	by map[string]bool
}

// weigh turns a failure over credentials into [ErrDenied], which is final,
// once most nodes agree. One node with a bad certificate is merely unavailable.
func (c *Client) weigh(addr string, err error) error {
	r, known := &c.refusals, c.nodes.all()
	r.mu.Lock()
	defer r.mu.Unlock()
	if !overCredentials(err) {
		if err == nil {
			delete(r.by, addr)
		}
		return err
	}
	if r.by == nil {
		r.by = make(map[string]bool)
	}
	r.by[addr] = true
	maps.DeleteFunc(r.by, func(addr string, _ bool) bool { return !slices.Contains(known, addr) })
	if len(r.by) > len(known)/2 || addr == c.cfg.ReadFrom {
		return denied(addr, err)
	}
	return err
}

func (c *Client) hello() control.HelloRequest {
	return control.HelloRequest{Resuming: c.Session() != 0}
}

func (c *Client) dialControl(ctx context.Context, addr string, hello control.HelloRequest, timeout time.Duration) (*control.Conn, control.Welcome, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	c.nodes.standbys.dialling(addr)
	raw, err := c.open(ctx, addr, control.ChannelControl, nil)
	if err != nil {
		return nil, control.Welcome{}, err
	}
	conn := control.NewConn(raw)
	welcome, err := control.Hello.Call(ctx, conn, hello)
	if err == nil {
		err = c.nodes.learn(welcome.Cluster, welcome.Servers)
	}
	if err != nil {
		conn.Close()
		return nil, welcome, err
	}
	c.nodes.standbys.answered(addr, welcome)
	return conn, welcome, nil
}

// dialCarrier opens a link's queue pair.
func (c *Client) dialCarrier(ctx context.Context, l *link) error {
	ctx, cancel := context.WithTimeout(ctx, queuedHandshakeTimeout)
	defer cancel()
	if c.cfg.Transport != TCP {
		ring, err := dialRing(ctx, l.attached.Ring)
		if err == nil {
			l.carrier, l.transport = ring, SharedMemory
			return nil
		}
		if c.cfg.Transport == SharedMemory {
			return fmt.Errorf("%w (%s)", errNoRing, brief(err))
		}
	}
	var err error
	conn := c.nodes.standbys.takeSpare(l.addr)
	if conn != nil {
		err = handshake(ctx, conn, func() (err error) { _, err = conn.Write(l.attached.Ticket); return err })
	} else {
		conn, err = c.open(ctx, l.addr, control.ChannelVerbs, l.attached.Ticket)
	}
	if err == nil {
		l.carrier, l.transport = fastpath.Stream(conn), TCP
	}
	return err
}

// dialRing succeeds only on the leader's host, which is how the client finds
// out that it is there.
func dialRing(ctx context.Context, offer *control.RingOffer) (ring *fastpath.Ring, err error) {
	if offer == nil || !fastpath.RingSupported || len(offer.Socket) == 0 || offer.Socket[0] != '@' {
		return nil, fastpath.ErrNoRing
	}
	conn, err := new(net.Dialer).DialContext(ctx, "unix", offer.Socket)
	if err != nil {
		return nil, err
	}
	err = handshake(ctx, conn, func() (err error) {
		if _, err := conn.Write(offer.Ticket); err != nil {
			return err
		}
		proof := make([]byte, control.TicketSize)
		if _, err := io.ReadFull(conn, proof); err != nil {
			return err
		}
		if !bytes.Equal(proof, offer.Proof) {
			return errors.New("the socket is not the leader's")
		}
		ring, err = fastpath.AcceptRing(conn.(*net.UnixConn))
		return err
	})
	if err != nil && ring != nil {
		_ = ring.Close()
	}
	return ring, err
}
