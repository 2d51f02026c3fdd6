package client

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"slices"
	"sync"
	"sync/atomic"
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
func (c *Client) open(ctx context.Context, addr string, channel control.Channel, opening []byte, connected *atomic.Bool) (net.Conn, error) {
	raw, err := c.cfg.Dial(ctx, "tcp", addr)
	if err != nil {
		return nil, err
	}
	connected.Store(true)
	return c.greet(ctx, raw, addr, "", channel, opening)
}

// greet authenticates a connection that leads to addr, through the node at via
// if there is one, and agrees on a version.
func (c *Client) greet(ctx context.Context, raw net.Conn, addr, via string, channel control.Channel, opening []byte) (conn net.Conn, err error) {
	err = handshake(ctx, raw, func() (err error) {
		if conn, err = c.guard.DialRelayed(raw, addr, via); err != nil {
			return err
		}
		return exchangePreambles(conn, channel, opening)
	})
	if err != nil && conn != nil {
		_ = conn.Close()
	}
	if errors.Is(err, context.DeadlineExceeded) {
		err = errSilent
	}
	return conn, err
}

// exchangePreambles sends a channel's opening bytes with its preamble, which saves a round trip.
func exchangePreambles(conn net.Conn, channel control.Channel, opening []byte) error {
	ours := control.Preamble{Channel: channel, Versions: control.Supported}
	if _, err := conn.Write(append(ours.Bytes(), opening...)); err != nil {
		return err
	}
	theirs, err := control.ReadPreamble(conn)
	if err != nil {
		return err
	}
	if theirs.Secured {
		return control.ErrSecured
	}
	_, err = control.Negotiate(control.Supported, theirs.Versions)
	return err
}

// refusals is the nodes with which the last handshake failed over credentials.
type refusals struct {
	mu sync.Mutex
	by map[string]bool
}

// classifyAuthError turns a failure over credentials into [ErrDenied], which is final,
// once most nodes agree. One node with a bad certificate is merely unavailable.
func (c *Client) classifyAuthError(addr string, err error) error {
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

// nodeConn is a control channel that has been greeted.
type nodeConn struct {
	*control.Conn
	welcome control.Welcome // of a channel that has just been made
	relayed bool
}

// dialControl opens a control channel to an address, by whichever way works.
func (c *Client) dialControl(ctx context.Context, addr string, hello control.HelloRequest, timeout time.Duration) (conn *nodeConn, err error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	c.standbys.dialling(addr)
	direct := func(ctx context.Context, addr string, connected *atomic.Bool) (*nodeConn, error) {
		return c.dialDirect(ctx, addr, hello, connected)
	}
	switch others := c.relayAddrs(addr); {
	case slices.Contains(c.nodes.memberAddrs(), addr), addr == c.cfg.ReadFrom && len(others) > 0 && !slices.Contains(others, addr):
		conn, err = c.dialMember(ctx, addr, hello)
	case len(c.nodes.all()) == 1, c.routes.get(addr).aliasOf != "": // it may be a load balancer
		result := dialHedged(ctx, []string{addr}, min(handshakeTimeout, timeout/2), direct, (*nodeConn).Close)
		conn, err = result.conn, result.err
	default:
		conn, err = direct(ctx, addr, new(atomic.Bool))
	}
	if err = c.classifyAuthError(addr, err); err != nil {
		return nil, err
	}
	c.standbys.answered(addr, conn.welcome)
	return conn, nil
}

// dialMember dials a member's address, and beside that a relay if there is cause to.
func (c *Client) dialMember(ctx context.Context, addr string, hello control.HelloRequest) (*nodeConn, error) {
	const byRelay = "" // in place of an address in the race
	race := newDialRace(ctx, (*nodeConn).Close)
	defer race.stop()
	known := slices.Contains(c.nodes.memberAddrs(), addr)
	progress := directDial{began: time.Now()}
	connected := race.start(addr, func(ctx context.Context, addr string, connected *atomic.Bool) (*nodeConn, error) {
		conn, err := c.dialDirect(ctx, addr, hello, connected)
		if err == nil && known {
			err = checkMember(addr, conn)
		}
		return conn, err
	})
	tick := time.NewTicker(connectWait)
	defer tick.Stop()
	var directErr, relayErr error
	var nextRelay time.Time
	for relaying, backoff := false, connectWait; ; {
		progress.connected, progress.failed = connected.Load(), directErr != nil
		if !relaying && ctx.Err() == nil && time.Now().After(nextRelay) && c.shouldRelay(addr, progress) {
			relaying = true
			race.start(byRelay, func(ctx context.Context, _ string, _ *atomic.Bool) (*nodeConn, error) {
				return c.dialRelayed(ctx, addr, hello)
			})
		}
		if race.running == 0 || (isRefusal(relayErr) && !progress.connected) {
			return nil, bothFailed(directErr, relayErr)
		}
		select {
		case <-tick.C:
		case result := <-race.results:
			race.running--
			switch {
			case result.err == nil:
				if result.conn.relayed {
					c.routes.update(addr, func(at *route) { at.reach = reachedByRelay })
				}
				return result.conn, nil
			case result.addr != byRelay:
				directErr = result.err
				if c.routes.get(addr).reach == reachedByRelay { // whatever refused the client is not the member
					directErr = errors.New(brief(directErr))
				}
			case ctx.Err() == nil:
				relayErr, relaying = result.err, false
				nextRelay, backoff = time.Now().Add(jitter(backoff)), min(2*backoff, maxPatience)
				c.nodes.report(addr, bothFailed(cmp.Or(directErr, context.DeadlineExceeded), relayErr))
			}
		}
	}
}

func bothFailed(direct, relayed error) error {
	var route *routeError
	switch {
	case errors.As(relayed, &route):
		return &routeError{direct, route.via, route.cause}
	case relayed == nil, errors.Is(relayed, errNobodyRelays):
		return direct
	default:
		return relayed // from the member itself
	}
}

// checkMember closes a connection on which another than the member at addr has answered.
func checkMember(addr string, conn *nodeConn) error {
	if !isAlias(addr, conn.welcome) {
		return nil
	}
	conn.Close()
	return fmt.Errorf("it leads to %s, whose own address is %s", conn.welcome.Node, conn.welcome.Addr)
}

// dialDirect makes one attempt at a control channel, with no relay.
func (c *Client) dialDirect(ctx context.Context, addr string, hello control.HelloRequest, connected *atomic.Bool) (conn *nodeConn, err error) {
	began := time.Now()
	raw, err := c.open(ctx, addr, control.ChannelControl, nil, connected)
	if err == nil {
		conn, err = c.sayHello(ctx, raw, hello)
	}
	if err == nil {
		c.routes.answered(addr, conn.welcome)
	} else if !errors.Is(ctx.Err(), context.Canceled) {
		c.routes.failed(addr, began)
	}
	return conn, err
}

func (c *Client) sayHello(ctx context.Context, raw net.Conn, hello control.HelloRequest) (*nodeConn, error) {
	conn := control.NewConn(raw)
	welcome, err := control.Hello.Call(ctx, conn, hello)
	if err == nil {
		err = c.nodes.learn(welcome.Cluster, welcome.Servers)
	}
	if err != nil {
		conn.Close()
		return nil, err
	}
	c.routes.namedLeader(welcome.Leader)
	return &nodeConn{Conn: conn, welcome: welcome}, nil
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
	conn := c.standbys.takeSpare(l.addr)
	switch {
	case conn != nil:
		err = handshake(ctx, conn, func() (err error) { _, err = conn.Write(l.attached.Ticket); return err })
	case l.relayed:
		conn, err = c.openRelayed(ctx, control.RelayRequest{Addr: l.addr, Resuming: true}, control.ChannelVerbs, l.attached.Ticket)
	default:
		conn, err = c.open(ctx, l.addr, control.ChannelVerbs, l.attached.Ticket, new(atomic.Bool))
	}
	err = c.classifyAuthError(l.addr, err)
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
