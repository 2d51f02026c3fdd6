package nodes

import (
	"context"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quorlock/quorlock/rpc/client/internal/clock"
	"github.com/quorlock/quorlock/rpc/internal/control"
)

// After a failover every client must reach the new leader before its session
// runs out, and a fleet's TLS handshakes can take longer than that. So a client
// with credentials keeps a control channel and a spare queue pair open to each
// other node, made while there is no hurry. A failover then takes no handshake.

var standbyHello = control.HelloRequest{Resuming: true, Standby: true}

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

// keepSpare stores a spare queue pair, or nil, and closes the one before.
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

// keep stores an idle control channel, and closes the one before.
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

// Standbys counts the nodes to which there is an idle control channel: those
// with a spare queue pair beside it, and those where it goes through a relay.
func (p *Pool) Standbys() (withSpare, relayed int) {
	p.standbys.mu.Lock()
	defer p.standbys.mu.Unlock()
	for _, a := range p.standbys.addrs {
		if alive(a.idle) && a.spare != nil {
			withSpare++
		}
		if alive(a.idle) && a.idle.relayed {
			relayed++
		}
	}
	return withSpare, relayed
}

// Recycle keeps the control channel of an attachment that is over as a standby.
func (p *Pool) Recycle(a *Attachment) {
	p.standbys.keep(a.Addr, &nodeConn{Conn: a.Control, relayed: a.Relayed})
}

// MaintainStandbys keeps standbys beside an attachment, the client's first or a later
// one, until ctx ends. It makes one connection at a time, and control channels
// first, because they renew the session.
func (p *Pool) MaintainStandbys(ctx context.Context, a *Attachment, first bool) {
	wait := standbyAfterFailover
	if first {
		wait = firstStandby
	}
	steps := []func(context.Context, *Attachment, string) error{p.replaceStandby, p.replaceSpare}
	for ; clock.Sleep(ctx, jitter(wait)); wait = standbyCheck {
		for _, replace := range steps {
			for _, addr := range p.dir.all() {
				if p.standbysCanWait(a.Addr) {
					break
				}
				err := replace(ctx, a, addr)
				if err != nil {
					p.cfg.Debug("cannot make a standby connection", "node", addr, "cause", err)
				}
			}
		}
	}
}

// standbysCanWait reports whether this is a bad time to make any. During a search those
// that exist are in use, and only seem to be missing. And the handshakes of clients
// that have yet to reach the leader come first.
func (p *Pool) standbysCanWait(leader string) bool {
	return p.searches.Load() > 0 || handshakeSlots.queued(leader)
}

func (p *Pool) replaceStandby(ctx context.Context, a *Attachment, addr string) error {
	if !p.standbys.wanted(addr, a.Addr) || p.standbys.redialIn(addr) > 0 {
		return nil
	}
	members := p.dir.memberAddrs()
	if p.routes.get(addr).aliasOf != "" && !slices.Contains(members, addr) {
		return nil
	}
	if p.routes.indirect(members) && isDown(ctx, a, addr) { // each try would cost the relay a handshake
		return nil
	}
	p.standbys.keepSpare(addr, nil)
	conn, err := p.dialControl(ctx, addr, forStandby)
	if err != nil {
		return err
	}
	if p.standbys.wanted(addr, a.Addr) && !isAlias(addr, conn.welcome) { // the greeting has named the node
		p.standbys.keep(addr, conn)
	} else {
		conn.Close()
	}
	return nil
}

// isDown reports whether the leader takes the member at addr for dead.
func isDown(ctx context.Context, a *Attachment, addr string) bool {
	status, _ := control.Status.Call(ctx, a.Control, control.None{})
	return slices.ContainsFunc(status.Members, func(m control.Member) bool {
		return m.ClientAddr == addr && !m.Alive
	})
}

func (p *Pool) replaceSpare(ctx context.Context, _ *Attachment, addr string) error {
	if !p.standbys.lacksSpare(addr) {
		return nil
	}
	release, err := p.awaitTurn(ctx, addr, forStandby)
	if err != nil {
		return err
	}
	defer release()
	ctx, cancel := context.WithTimeout(ctx, queuedHandshakeTimeout)
	defer cancel()
	conn, err := p.open(ctx, addr, control.ChannelSpare, nil, new(atomic.Bool))
	if err == nil {
		p.standbys.keepSpare(addr, conn)
	}
	return err
}
