package client

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/internal/control"
	"github.com/quorlock/quorlock/rpc/session"
)

// A client that cannot reach a member asks a node that it can reach to relay.
// The node copies bytes, and the client makes its usual handshake inside them.

const (
	// relayHedge is how long a node gets to take a relay before another is asked too.
	relayHedge = 500 * time.Millisecond
	// A relayed session tries the direct way after minDirectRetry, and then ever less often.
	minDirectRetry, maxDirectRetry = 2 * time.Second, 30 * time.Second
)

var (
	errNoRelay      = errors.New("it hung up when asked to relay, as a node of the first release does")
	errRelaySilent  = fmt.Errorf("%w, or the node that relays to it has", errLeaderSilent)
	errDirectAgain  = errors.New("the leader can now be reached without a relay")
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

// Unwrap has only a refusal, since a failure of I/O would be taken for the member's.
func (e *routeError) Unwrap() error {
	for _, err := range []error{e.cause, e.direct} {
		if isRefusal(err) {
			return err
		}
	}
	return nil
}

// openRelayed is open for a member that has to be reached through some node.
func (c *Client) openRelayed(ctx context.Context, req control.RelayRequest, channel control.Channel, ticket []byte) (net.Conn, error) {
	req.Cluster = c.nodes.clusterID()
	for tries := 1; ; tries++ {
		conn, err := c.tryRelay(ctx, req, channel, ticket)
		var route *routeError
		if !errors.As(err, &route) || !errors.Is(route.cause, errNoRelay) || tries == maxHedged {
			return conn, err
		}
		// During an upgrade, a load balancer has nodes of both kinds behind it.
		someRelay := c.routes.get(route.via).aliasOf != "" || c.routes.get(req.Addr).reach == reachedByRelay
		if !someRelay {
			return nil, err
		}
	}
}

func (c *Client) tryRelay(ctx context.Context, req control.RelayRequest, channel control.Channel, ticket []byte) (net.Conn, error) {
	addrs := c.relayAddrs(req.Addr)
	if len(addrs) == 0 {
		return nil, errNobodyRelays
	}
	ask := func(ctx context.Context, via string, connected *atomic.Bool) (net.Conn, error) {
		return c.open(ctx, via, control.ChannelRelay, control.EncodeRelay(req), connected)
	}
	relay := dialHedged(ctx, addrs, relayHedge, ask, func(conn net.Conn) { _ = conn.Close() })
	if relay.addr != addrs[0] {
		c.routes.update(addrs[0], func(at *route) { at.relayErr = time.Now() })
	}
	conn, err := relay.conn, relay.err
	if err == nil {
		conn, err = c.enterRelay(ctx, conn, req.Addr, relay.addr, channel, ticket)
	}
	if err != nil {
		if !errors.Is(err, context.Canceled) {
			c.routes.update(relay.addr, func(at *route) { at.relayErr = time.Now() })
		}
		return nil, &routeError{via: relay.addr, cause: err}
	}
	return conn, nil
}

// enterRelay awaits a node's answer to a request to relay, and greets the member.
func (c *Client) enterRelay(ctx context.Context, tunnel net.Conn, member, via string, channel control.Channel, ticket []byte) (net.Conn, error) {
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
	conn, err := c.greet(ctx, tunnel, member, via, channel, ticket)
	if errors.Is(err, control.ErrSecured) { // the first node took this client, so no credential is at fault
		err = errors.New("TLS that Config.Dial makes cannot be relayed; use Config.Auth")
	}
	return conn, err
}

// dialRelayed is dialDirect through a relay.
func (c *Client) dialRelayed(ctx context.Context, member string, hello control.HelloRequest) (*nodeConn, error) {
	c.identifySeeds(ctx, member)
	req := control.RelayRequest{Addr: member, Resuming: hello.Resuming && !hello.Standby}
	raw, err := c.openRelayed(ctx, req, control.ChannelControl, nil)
	if err != nil {
		return nil, err
	}
	conn, err := c.sayHello(ctx, raw, hello)
	if err != nil {
		return nil, err
	}
	conn.relayed = true
	return conn, checkMember(member, conn)
}

// identifySeeds spends a moment on finding a seed that leads to the member itself,
// as when each node's port is mapped to an outside address. That saves the hop.
func (c *Client) identifySeeds(ctx context.Context, member string) {
	ctx, cancel := context.WithTimeout(ctx, connectWait)
	defer cancel()
	var unknown []string
	members := c.nodes.memberAddrs()
	for _, seed := range c.cfg.Servers {
		at := c.routes.get(seed)
		if at.aliasOf == member {
			return
		}
		if at.aliasOf == "" && !at.noRelay && at.failing.IsZero() && seed != member && !slices.Contains(members, seed) {
			unknown = append(unknown, seed)
		}
	}
	var dials sync.WaitGroup
	defer dials.Wait()
	for _, seed := range unknown {
		dials.Go(func() {
			conn, err := c.dialDirect(ctx, seed, c.hello(), new(atomic.Bool))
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

// awaitDirect ends a relayed link once it has a direct connection to take its place.
func (c *Client) awaitDirect(l *link) {
	for wait := minDirectRetry; sleep(l.ctx, jitter(wait)); wait = min(2*wait, maxDirectRetry) {
		ctx, cancel := context.WithTimeout(l.ctx, handshakeTimeout)
		conn, err := c.dialDirect(ctx, l.addr, control.HelloRequest{Resuming: true, Standby: true}, new(atomic.Bool))
		cancel()
		if err == nil && checkMember(l.addr, conn) == nil {
			c.standbys.keep(l.addr, conn)
			l.fail(errDirectAgain)
			return
		}
	}
}

// probeRelays checks both connections of a relayed link. A node that freezes
// goes on acknowledging TCP, and the leader is still the leader, so nothing else
// would notice in time. The two may pass through different nodes.
func (c *Client) probeRelays(l *link, patience time.Duration) {
	// A busy leader gets as long as the session can spare, and longer after each false alarm.
	timeout := min(max(patience, c.cfg.SessionTTL)/5, patience)
	for sleep(l.ctx, c.beatEvery()/2) {
		c.mu.Lock()
		if c.link == l && !c.closing && c.state.Unanswered() == 0 {
			// This ends no subscription. The watchdog expects the answer.
			c.state.Submit(&session.Call{Request: locks.Request{Op: locks.OpUnlisten, Listener: c.state.NewID()}}, c.now())
			c.delegate()
		}
		c.mu.Unlock()
		if !answersPing(l.ctx, l.control, max(timeout, 2*c.stallTime())) {
			l.fail(errRelaySilent)
		}
	}
}

// answersPing reports whether a node answers in time, if only to refuse.
func answersPing(ctx context.Context, conn *control.Conn, timeout time.Duration) bool {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	_, err := control.Ping.Call(ctx, conn, control.None{})
	return err == nil || errors.As(err, new(*control.Error))
}
