package nodes

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"sync/atomic"
	"time"

	"github.com/quorlock/quorlock/fastpath"
	"github.com/quorlock/quorlock/rpc/internal/control"
)

// DialTCP is the default for Config.Dial. It reports a deadline only once ctx does.
// Package net can notice it first, and its "i/o timeout" would then be taken for
// the node's fault, and replace what earlier attempts had found.
func DialTCP(ctx context.Context, network, address string) (net.Conn, error) {
	conn, err := (&net.Dialer{KeepAliveConfig: control.KeepAlive}).DialContext(ctx, network, address)
	deadline, ok := ctx.Deadline()
	if err != nil && ok && time.Until(deadline) <= 0 {
		<-ctx.Done()
	}
	return conn, err
}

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
func (p *Pool) open(
	ctx context.Context, addr string, channel control.Channel, opening []byte, connected *atomic.Bool,
) (net.Conn, error) {
	raw, err := p.cfg.Dial(ctx, "tcp", addr)
	if err != nil {
		return nil, err
	}
	connected.Store(true)
	return p.greet(ctx, raw, addr, "", channel, opening)
}

// greet authenticates a connection that leads to addr, through the node at via
// if there is one, and agrees on a version.
func (p *Pool) greet(
	ctx context.Context, raw net.Conn, addr, via string, channel control.Channel, opening []byte,
) (conn net.Conn, err error) {
	// A caller may give up long before ctx ends, and needs an explanation by then.
	slow := time.AfterFunc(handshakeTimeout, func() { p.dir.reportFirst(addr, errNoGreeting) })
	defer slow.Stop()
	err = handshake(ctx, raw, func() (err error) {
		if conn, err = p.cfg.Guard.DialRelayed(raw, addr, via); err != nil {
			return err
		}
		return exchangePreambles(conn, channel, opening)
	})
	if err != nil && conn != nil {
		_ = conn.Close()
	}
	if errors.Is(err, context.DeadlineExceeded) {
		err = errNoGreeting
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

// classifyAuthError takes the outcome of a handshake. It turns a failure over
// credentials into ErrDenied, which is final, once most nodes agree.
func (p *Pool) classifyAuthError(addr string, err error) error {
	if err == nil {
		p.dir.accepted(addr)
	}
	if !isAuthError(err) {
		return err
	}
	p.dir.report(addr, err)
	if p.dir.denial() != nil || addr == p.cfg.ReadFrom {
		return denied(addr, err)
	}
	return err
}

func (p *Pool) hello() control.HelloRequest {
	return control.HelloRequest{Resuming: p.hasSession.Load()}
}

// nodeConn is a control channel that has been greeted.
type nodeConn struct {
	*control.Conn
	welcome control.Welcome // of a channel that has just been made
	relayed bool
}

// dialControl opens a control channel to an address, by whichever way works.
func (p *Pool) dialControl(ctx context.Context, addr string, why purpose) (conn *nodeConn, err error) {
	hello, timeout := p.hello(), queuedHandshakeTimeout
	switch why {
	case forStandby:
		hello = standbyHello
	case forReads:
		timeout = handshakeTimeout
	default:
	}
	release, err := p.awaitTurn(ctx, addr, why)
	if err != nil {
		return nil, err
	}
	defer release()
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	p.standbys.dialling(addr)
	direct := func(ctx context.Context, addr string, connected *atomic.Bool) (*nodeConn, error) {
		return p.dialDirect(ctx, addr, hello, connected)
	}
	relays := p.relayAddrs(addr)
	relayedRead := addr == p.cfg.ReadFrom && len(relays) > 0 && !slices.Contains(relays, addr)
	switch {
	case slices.Contains(p.dir.memberAddrs(), addr), relayedRead:
		conn, err = p.dialMember(ctx, addr, hello)
	case len(p.dir.all()) == 1, p.routes.get(addr).aliasOf != "": // it may be a load balancer
		result := dialHedged(ctx, []string{addr}, min(handshakeTimeout, timeout/2), direct, (*nodeConn).Close)
		conn, err = result.conn, result.err
	default:
		conn, err = direct(ctx, addr, new(atomic.Bool))
	}
	err = p.classifyAuthError(addr, err)
	if err != nil {
		return nil, err
	}
	p.standbys.answered(addr, conn.welcome)
	return conn, nil
}

// dialMember dials a member's address, and beside that a relay if there is cause to.
func (p *Pool) dialMember(ctx context.Context, addr string, hello control.HelloRequest) (*nodeConn, error) {
	const byRelay = "" // in place of an address in the race
	race := newDialRace(ctx, (*nodeConn).Close)
	defer race.stop()
	known := slices.Contains(p.dir.memberAddrs(), addr)
	progress := directDial{began: time.Now()}
	connected := race.start(addr, func(ctx context.Context, addr string, connected *atomic.Bool) (*nodeConn, error) {
		conn, err := p.dialDirect(ctx, addr, hello, connected)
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
		if !relaying && ctx.Err() == nil && time.Now().After(nextRelay) && p.shouldRelay(addr, progress) {
			relaying = true
			race.start(byRelay, func(ctx context.Context, _ string, _ *atomic.Bool) (*nodeConn, error) {
				return p.dialRelayed(ctx, addr, hello)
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
					p.routes.update(addr, func(at *route) { at.reach = reachedByRelay })
				}
				return result.conn, nil
			case result.addr != byRelay:
				directErr = result.err
				if p.routes.get(addr).reach == reachedByRelay { // whatever refused the client is not the member
					directErr = errors.New(brief(directErr))
				}
			case ctx.Err() == nil:
				relayErr, relaying = result.err, false
				nextRelay, backoff = time.Now().Add(jitter(backoff)), min(2*backoff, maxRelayRetry)
				p.dir.report(addr, bothFailed(cmp.Or(directErr, context.DeadlineExceeded), relayErr))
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
func (p *Pool) dialDirect(
	ctx context.Context, addr string, hello control.HelloRequest, connected *atomic.Bool,
) (conn *nodeConn, err error) {
	began := time.Now()
	raw, err := p.open(ctx, addr, control.ChannelControl, nil, connected)
	if err == nil {
		conn, err = p.sayHello(ctx, raw, hello)
	}
	if err == nil {
		p.routes.answered(addr, conn.welcome)
	} else if !errors.Is(ctx.Err(), context.Canceled) {
		p.routes.failed(addr, began)
	}
	return conn, err
}

func (p *Pool) sayHello(ctx context.Context, raw net.Conn, hello control.HelloRequest) (*nodeConn, error) {
	conn := control.NewConn(raw)
	welcome, err := control.Hello.Call(ctx, conn, hello)
	if err == nil {
		err = p.dir.learn(welcome.Cluster, welcome.Servers)
	}
	if err != nil {
		conn.Close()
		return nil, err
	}
	p.routes.namedLeader(welcome.Leader)
	return &nodeConn{Conn: conn, welcome: welcome}, nil
}

// OpenQueuePair gives an attachment its Carrier.
func (p *Pool) OpenQueuePair(ctx context.Context, a *Attachment) error {
	if !p.cfg.NoRing {
		ring, err := dialRing(ctx, a.Ring)
		if err == nil {
			a.Carrier, a.OnRing = ring, true
			return nil
		}
		if p.cfg.NoTCP {
			return fmt.Errorf("%w (%s)", errNoRing, brief(err))
		}
	}
	var err error
	conn := p.standbys.takeSpare(a.Addr)
	if conn != nil {
		err = handshake(ctx, conn, func() error {
			_, err := conn.Write(a.Ticket)
			return err
		})
	} else {
		conn, err = p.dialQueuePair(ctx, a)
	}
	err = p.classifyAuthError(a.Addr, err)
	if err == nil {
		a.Carrier = fastpath.Stream(conn)
	}
	return err
}

func (p *Pool) dialQueuePair(ctx context.Context, a *Attachment) (net.Conn, error) {
	release, err := p.awaitTurn(ctx, a.Addr, forQueuePair)
	if err != nil {
		return nil, err
	}
	defer release()
	ctx, cancel := context.WithTimeout(ctx, queuedHandshakeTimeout)
	defer cancel()
	if a.Relayed {
		req := control.RelayRequest{Addr: a.Addr, Resuming: true}
		return p.openRelayed(ctx, req, control.ChannelVerbs, a.Ticket)
	}
	return p.open(ctx, a.Addr, control.ChannelVerbs, a.Ticket, new(atomic.Bool))
}

// dialRing succeeds only on the leader's host, which is how the client finds
// out that it is there.
func dialRing(ctx context.Context, offer *control.RingOffer) (ring *fastpath.Ring, err error) {
	if offer == nil || !fastpath.RingSupported || len(offer.Socket) == 0 || offer.Socket[0] != '@' {
		return nil, fastpath.ErrNoRing
	}
	ctx, cancel := context.WithTimeout(ctx, queuedHandshakeTimeout)
	defer cancel()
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
