package client

import (
	"context"
	"math/rand/v2"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quorlock/quorlock/rpc/internal/control"
)

// After a failover every client must reach the new leader before its session
// runs out, and a fleet's TLS handshakes can take longer than that. So a client
// with credentials keeps a control channel and a spare queue pair open to each
// other node, made while there is no hurry. A failover then takes no handshake.

const (
	// firstStandby is about how long a client lives before it makes any.
	firstStandby = time.Second
	// standbyCheck is about how often it replaces those that have closed.
	standbyCheck = 3 * time.Second
	// A node that cannot be dialled is left alone for minRedial, and then
	// twice as long each time, while some other can say who leads.
	minRedial, maxRedial = 500 * time.Millisecond, 4 * time.Second
)

// jitter spreads a fleet's timers from a half of d to one and a half.
func jitter(d time.Duration) time.Duration { return d/2 + rand.N(d) }

// standbys is the control channels that are open and carry no session, and
// what came of dialling each address.
type standbys struct {
	mu     sync.Mutex
	addrs  map[string]*address
	closed bool
}

type address struct {
	node     string        // that last answered there
	spares   bool          // it takes spare queue pairs
	idle     *nodeConn     // may be nil, or have ended
	spare    net.Conn      // nobody reads it, so it is trusted only as long as the control channel
	backoff  time.Duration // zero unless the last dial has yet to succeed
	nextDial time.Time
}

func (s *standbys) at(addr string) *address {
	if s.addrs == nil {
		s.addrs = make(map[string]*address)
	}
	if s.addrs[addr] == nil {
		s.addrs[addr] = new(address)
	}
	return s.addrs[addr]
}

func alive(conn *nodeConn) bool {
	if conn == nil {
		return false
	}
	select {
	case <-conn.Done():
		return false
	default:
		return true
	}
}

// take returns the idle channel to an address, or nil.
func (s *standbys) take(addr string) *nodeConn {
	s.mu.Lock()
	defer s.mu.Unlock()
	a := s.at(addr)
	conn := a.idle
	a.idle = nil
	if !alive(conn) {
		return nil
	}
	return conn
}

// takeSpare returns the spare queue pair to an address, or nil.
func (s *standbys) takeSpare(addr string) net.Conn {
	s.mu.Lock()
	defer s.mu.Unlock()
	a := s.at(addr)
	conn := a.spare
	a.spare = nil
	return conn
}

// keepSpare takes a spare queue pair, or nil, in place of any other.
func (s *standbys) keepSpare(addr string, conn net.Conn) {
	s.mu.Lock()
	if a := s.at(addr); !s.closed {
		a.spare, conn = conn, a.spare
	}
	s.mu.Unlock()
	if conn != nil {
		_ = conn.Close()
	}
}

// lacksSpare reports whether there is an idle control channel to addr and no spare beside it.
// A relayed one gets none: the two could pass through different nodes, and fail apart.
func (s *standbys) lacksSpare(addr string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	a := s.at(addr)
	return a.spares && a.spare == nil && alive(a.idle) && !a.idle.relayed
}

// keep takes a channel that is no longer in use.
func (s *standbys) keep(addr string, conn *nodeConn) {
	s.mu.Lock()
	if a := s.at(addr); !s.closed {
		a.idle, conn = conn, a.idle
	}
	s.mu.Unlock()
	if conn != nil {
		conn.Close()
	}
}

func (s *standbys) close() {
	s.mu.Lock()
	addrs := s.addrs
	s.addrs, s.closed = nil, true
	s.mu.Unlock()
	for _, a := range addrs {
		if a.idle != nil {
			a.idle.Close()
		}
		if a.spare != nil {
			_ = a.spare.Close()
		}
	}
}

// dialling counts a dial as failed until answered says otherwise, because most
// dials of a frozen node are cancelled before they fail.
func (s *standbys) dialling(addr string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	a := s.at(addr)
	a.backoff = min(max(2*a.backoff, minRedial), maxRedial)
	a.nextDial = time.Now().Add(jitter(a.backoff))
}

func (s *standbys) answered(addr string, w control.Welcome) {
	s.mu.Lock()
	defer s.mu.Unlock()
	a := s.at(addr)
	a.node, a.spares, a.backoff, a.nextDial = w.Node, w.Spares, 0, time.Time{}
}

// redialIn returns how long an address that has failed should be left alone.
func (s *standbys) redialIn(addr string) time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	return max(time.Until(s.at(addr).nextDial), 0)
}

// nodeAt returns the id of the node that last answered at an address, or "".
func (s *standbys) nodeAt(addr string) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.at(addr).node
}

// wanted reports whether addr may lead to a node other than the leader's, to
// which there is no idle channel. One node can have several addresses.
func (s *standbys) wanted(addr, leader string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	node := s.at(addr).node
	for other, a := range s.addrs {
		if (other == addr || (node != "" && a.node == node)) && (other == leader || alive(a.idle)) {
			return false
		}
	}
	return true
}

// maintainStandbys runs for as long as a link does. It makes one connection at a
// time, and control channels first: they are what keeps the holds.
func (c *Client) maintainStandbys(l *link, wait time.Duration) {
	for ; sleep(l.ctx, jitter(wait)); wait = standbyCheck {
		for _, replace := range []func(*link, string) error{c.replaceStandby, c.replaceSpare} {
			for _, addr := range c.nodes.all() {
				if err := replace(l, addr); err != nil {
					c.log.debug("cannot make a standby connection", "node", addr, "cause", err)
				}
			}
		}
	}
}

func (c *Client) replaceStandby(l *link, addr string) error {
	pool := &c.standbys
	if !pool.wanted(addr, l.addr) || pool.redialIn(addr) > 0 {
		return nil
	}
	members := c.nodes.memberAddrs()
	if c.routes.get(addr).aliasOf != "" && !slices.Contains(members, addr) {
		return nil
	}
	if c.routes.indirect(members) && isDown(l, addr) { // each try would cost the relay a handshake
		return nil
	}
	pool.keepSpare(addr, nil)
	conn, err := c.dialControl(l.ctx, addr, control.HelloRequest{Resuming: true, Standby: true}, queuedHandshakeTimeout)
	if err != nil {
		return err
	}
	if pool.wanted(addr, l.addr) && !isAlias(addr, conn.welcome) { // it is known now which node is there
		pool.keep(addr, conn)
	} else {
		conn.Close()
	}
	return nil
}

// isDown reports whether the leader takes the member at addr for dead.
func isDown(l *link, addr string) bool {
	status, _ := control.Status.Call(l.ctx, l.control, control.None{})
	return slices.ContainsFunc(status.Members, func(m control.Member) bool { return m.ClientAddr == addr && !m.Alive })
}

func (c *Client) replaceSpare(l *link, addr string) error {
	if !c.standbys.lacksSpare(addr) {
		return nil
	}
	ctx, cancel := context.WithTimeout(l.ctx, queuedHandshakeTimeout)
	defer cancel()
	conn, err := c.open(ctx, addr, control.ChannelSpare, nil, new(atomic.Bool))
	if err == nil {
		c.standbys.keepSpare(addr, conn)
	}
	return err
}
