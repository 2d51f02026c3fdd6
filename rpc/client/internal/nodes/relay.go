package nodes

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quorlock/quorlock/rpc/client/internal/clock"
	"github.com/quorlock/quorlock/rpc/internal/control"
)

// A client that cannot reach a member asks a node that it can reach to relay.
// The node copies bytes, and the client makes its usual handshake inside them.

var (
	errNoRelay      = errors.New("it hung up when asked to relay, as a node of the first release does")
	errNobodyRelays = errors.New("no node is known that could relay")
)

// routeError is a failure of the way through a relay, and perhaps of the direct one.
type routeError struct {
	direct error // nil if that has not failed
	via    string
	cause  error
}

func (e *routeError) Error() string {
	text := fmt.Sprintf("through %s: %s", e.via, brief(e.cause))
	if e.direct != nil {
		text = brief(e.direct) + ", and " + text
	}
	return text
}

// Unwrap exposes only a refusal. A relay's I/O error must not pass for the member's.
func (e *routeError) Unwrap() error {
	for _, err := range []error{e.cause, e.direct} {
		if isRefusal(err) {
			return err
		}
	}
	return nil
}

// openRelayed is open for a member that has to be reached through some node.
func (p *Pool) openRelayed(
	ctx context.Context, req control.RelayRequest, channel control.Channel, ticket []byte,
) (net.Conn, error) {
	req.Cluster = p.dir.clusterID()
	for tries := 1; ; tries++ {
		conn, err := p.tryRelay(ctx, req, channel, ticket)
		var route *routeError
		if !errors.As(err, &route) || !errors.Is(route.cause, errNoRelay) || tries == maxHedged {
			return conn, err
		}
		// During an upgrade, a load balancer has nodes of both kinds behind it.
		someRelay := p.routes.get(route.via).aliasOf != "" || p.routes.get(req.Addr).reach == reachedByRelay
		if !someRelay {
			return nil, err
		}
	}
}

func (p *Pool) tryRelay(
	ctx context.Context, req control.RelayRequest, channel control.Channel, ticket []byte,
) (net.Conn, error) {
	addrs := p.relayAddrs(req.Addr)
	if len(addrs) == 0 {
		return nil, errNobodyRelays
	}
	ask := func(ctx context.Context, via string, connected *atomic.Bool) (net.Conn, error) {
		return p.open(ctx, via, control.ChannelRelay, control.EncodeRelay(req), connected)
	}
	relay := dialHedged(ctx, addrs, relayHedge, ask, func(conn net.Conn) { _ = conn.Close() })
	if relay.addr != addrs[0] {
		p.routes.update(addrs[0], func(at *route) { at.relayErr = time.Now() })
	}
	conn, err := relay.conn, relay.err
	if err == nil {
		conn, err = p.enterRelay(ctx, conn, req.Addr, relay.addr, channel, ticket)
	}
	if err != nil {
		if !errors.Is(err, context.Canceled) {
			p.routes.update(relay.addr, func(at *route) { at.relayErr = time.Now() })
		}
		return nil, &routeError{via: relay.addr, cause: err}
	}
	return conn, nil
}

// enterRelay awaits a node's answer to a request to relay, and greets the member.
func (p *Pool) enterRelay(
	ctx context.Context, tunnel net.Conn, member, via string, channel control.Channel, ticket []byte,
) (net.Conn, error) {
	var reply control.RelayReply
	err := handshake(ctx, tunnel, func() (err error) {
		reply, err = control.ReadRelay[control.RelayReply](tunnel)
		switch {
		case err != nil:
			return errNoRelay
		case reply.Refusal != "":
			return errors.New(reply.Refusal)
		case reply.Local:
			return exchangePreambles(tunnel, channel, ticket)
		}
		return nil
	})
	if err != nil || reply.Local {
		return tunnel, err
	}
	conn, err := p.greet(ctx, tunnel, member, via, channel, ticket)
	if errors.Is(err, control.ErrSecured) { // the first node took this client, so no credential is at fault
		err = errors.New("TLS that Config.Dial makes cannot be relayed; use Config.Auth")
	}
	return conn, err
}

// dialRelayed is dialDirect through a relay.
func (p *Pool) dialRelayed(ctx context.Context, member string, hello control.HelloRequest) (*nodeConn, error) {
	p.identifySeeds(ctx, member)
	req := control.RelayRequest{Addr: member, Resuming: hello.Resuming && !hello.Standby}
	raw, err := p.openRelayed(ctx, req, control.ChannelControl, nil)
	if err != nil {
		return nil, err
	}
	conn, err := p.sayHello(ctx, raw, hello)
	if err != nil {
		return nil, err
	}
	conn.relayed = true
	return conn, checkMember(member, conn)
}

// identifySeeds spends a moment on finding a seed that leads to the member itself,
// as when each node's port is mapped to an outside address. That saves the hop.
func (p *Pool) identifySeeds(ctx context.Context, member string) {
	ctx, cancel := context.WithTimeout(ctx, connectWait)
	defer cancel()
	var unknown []string
	members := p.dir.memberAddrs()
	for _, seed := range p.cfg.Seeds {
		at := p.routes.get(seed)
		if at.aliasOf == member {
			return
		}
		untried := at.aliasOf == "" && !at.noRelay && at.failing.IsZero()
		if untried && seed != member && !slices.Contains(members, seed) {
			unknown = append(unknown, seed)
		}
	}
	var dials sync.WaitGroup
	defer dials.Wait()
	for _, seed := range unknown {
		dials.Go(func() {
			conn, err := p.dialDirect(ctx, seed, p.hello(), new(atomic.Bool))
			if err != nil {
				return
			}
			conn.Close()
			if conn.welcome.Addr == member {
				cancel()
			}
		})
	}
}

// AwaitDirect tries to reach the leader of a relayed attachment directly, until ctx
// ends. It reports whether it did, and keeps the connection for the next search.
func (p *Pool) AwaitDirect(ctx context.Context, a *Attachment) bool {
	for wait := minDirectRetry; clock.Sleep(ctx, jitter(wait)); wait = min(2*wait, maxDirectRetry) {
		attempt, cancel := context.WithTimeout(ctx, handshakeTimeout)
		conn, err := p.dialDirect(attempt, a.Addr, standbyHello, new(atomic.Bool))
		cancel()
		if err == nil && checkMember(a.Addr, conn) == nil {
			p.standbys.keep(a.Addr, conn)
			return true
		}
	}
	return false
}

// answersPing reports whether a node answers in time, if only to refuse.
func answersPing(ctx context.Context, conn *control.Conn, timeout time.Duration) bool {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	_, err := control.Ping.Call(ctx, conn, control.None{})
	return err == nil || errors.As(err, new(*control.Error))
}
