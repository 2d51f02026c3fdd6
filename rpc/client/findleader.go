package client

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quorlock/quorlock/rpc/internal/control"
)

const (
	// A follower keeps an attach in case it is elected: first for minPatience,
	// and then longer, because a whole fleet may be asking.
	minPatience, maxPatience = 500 * time.Millisecond, 2 * time.Second
	// attachTimeout gives up on a node that has frozen with the request.
	attachTimeout = 5 * time.Second
	// headStart is how long a first connection tries only its first address, and
	// the leader that this names. Many clients may be starting at once.
	headStart          = 500 * time.Millisecond
	minRetry, maxRetry = 5 * time.Millisecond, 500 * time.Millisecond
)

// A leaderSearch asks every node at once to attach the session. Only a leader can
// commit that, so the first to succeed is the one, and a frozen or deposed
// node delays nothing.
type leaderSearch struct {
	client  *Client
	ctx     context.Context
	end     context.CancelCauseFunc
	request control.AttachRequest
	first   bool
	skip    string // an address
	found   chan *link
	widened atomic.Bool // every known address is to be tried
	heard   atomic.Bool // some node has answered

	mu     sync.Mutex
	named  map[string]chan struct{} // by address in use: signalled to have it dialled at once
	asking map[string]bool          // by node id; the one to skip counts
	tries  sync.WaitGroup
}

// connect returns a client's first link, with its queue pair. Any refusal that
// other nodes would repeat is final.
func (c *Client) connect(ctx context.Context) (*link, error) {
	for delay := minRetry; ; delay = min(2*delay, maxRetry) {
		l, err := c.findLeader(ctx, "", true)
		if err != nil {
			return nil, err
		}
		if err = c.dialCarrier(ctx, l); err == nil {
			return l, nil
		}
		_, _ = control.EndSession.Call(ctx, l.control, control.None{}) // or it lasts out its TTL
		l.control.Close()
		if final := refused(err); final != nil {
			return nil, final
		}
		c.nodes.report(l.addr, err)
		if !sleep(ctx, jitter(delay)) {
			return nil, contextEnded(ctx, c.nodes.explain())
		}
	}
}

// findLeader returns a link that has no queue pair yet, to a leader other than
// the node at the address to skip.
func (c *Client) findLeader(ctx context.Context, skip string, first bool) (*link, error) {
	s := &leaderSearch{
		client: c, request: c.attachRequest(), first: first, skip: skip, found: make(chan *link),
		named: make(map[string]chan struct{}), asking: make(map[string]bool),
	}
	if skip != "" {
		s.asking[c.standbys.nodeAt(skip)] = true
	}
	s.ctx, s.end = context.WithCancelCause(ctx)
	defer s.tries.Wait()
	defer s.end(nil)
	c.nodes.forgetProblems()
	var widen <-chan time.Time
	if first {
		s.start(c.cfg.Servers[0])
		widen = time.After(headStart)
	} else {
		s.widened.Store(true)
		s.start(c.nodes.all()...)
	}
	for {
		select {
		case l := <-s.found:
			s.end(nil)
			s.tries.Wait()
			c.nodes.forgetProblems() // old refusals must not explain a later outage
			return l, nil
		case <-widen:
			s.widened.Store(true)
			s.start(c.nodes.all()...)
		case <-s.ctx.Done():
			if ctx.Err() == nil {
				return nil, context.Cause(s.ctx)
			}
			return nil, contextEnded(ctx, c.nodes.explain())
		}
	}
}

func (s *leaderSearch) start(addrs ...string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, addr := range addrs {
		if s.named[addr] == nil && addr != "" && addr != s.skip {
			named := make(chan struct{}, 1)
			s.named[addr] = named
			s.tries.Go(func() { s.tryNode(addr, named) })
		}
	}
}

// follow tries at once the address that a node gives for its leader.
func (s *leaderSearch) follow(leader string) {
	s.heard.Store(true)
	s.client.routes.namedLeader(leader)
	s.start(leader)
	s.mu.Lock()
	defer s.mu.Unlock()
	wake(s.named[leader])
}

// tryNode keeps asking one address until the search is over.
func (s *leaderSearch) tryNode(addr string, named <-chan struct{}) {
	c := s.client
	s.spareAlias(addr)
	for delay := minRetry; s.awaitRedial(addr, named); delay = min(2*delay, maxRetry) {
		l, err := s.attach(addr)
		if err == nil {
			select {
			case s.found <- l:
			case <-s.ctx.Done():
				l.control.Close()
			}
			return
		}
		if s.ctx.Err() != nil {
			return
		}
		c.nodes.report(addr, err)
		c.log.debug("cannot attach", "node", addr, "cause", err)
		if final := refused(err); final != nil && (s.first || errors.Is(final, ErrSessionExpired)) {
			s.end(final)
		} else if c.nodes.denial() != nil {
			c.failCalls()
		}
		s.start(c.nodes.all()...)
		sleep(s.ctx, jitter(delay))
	}
}

// awaitRedial spares an address that has failed, for as long as another node is
// there to say that it leads. It reports whether the search goes on.
func (s *leaderSearch) awaitRedial(addr string, named <-chan struct{}) bool {
	for s.ctx.Err() == nil {
		wait := s.client.standbys.redialIn(addr)
		if wait == 0 || s.alone() {
			return true
		}
		select {
		case <-time.After(wait):
		case <-named:
			return true
		case <-s.ctx.Done():
		}
	}
	return false
}

// failCalls ends the calls that wait for a leader, however long they were willing
// to. The search goes on, because the credential's file may yet be put right.
func (c *Client) failCalls() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.link == nil {
		c.state.GiveUp(c.now(), math.MaxInt64)
		for _, s := range c.streams {
			wake(s.ready)
		}
	}
}

// attach asks over the standby connection to an address, or else a new one.
func (s *leaderSearch) attach(addr string) (*link, error) {
	c, pool := s.client, &s.client.standbys
	conn, patience := pool.take(addr), minPatience
	if conn != nil && conn.relayed && !answersPing(s.ctx, conn.Conn, max(relayHedge, 2*c.stallTime())) && s.ctx.Err() == nil {
		conn.Close() // its relay may be the very node that has frozen
		conn = nil
	}
	if conn == nil {
		pool.keepSpare(addr, nil)
		// To give up early and dial again would only lengthen a busy node's queue.
		slow := time.AfterFunc(handshakeTimeout, func() { c.nodes.reportFirst(addr, errSilent) })
		var err error
		conn, err = c.dialControl(s.ctx, addr, c.hello(), queuedHandshakeTimeout)
		slow.Stop()
		if err != nil {
			return nil, err
		}
		if isAlias(addr, conn.welcome) {
			defer conn.Close()
			return nil, s.pollAlias(addr, conn)
		}
		patience = 0
		s.follow(conn.welcome.Leader)
		if s.widened.Load() {
			s.start(conn.welcome.Servers...)
		}
	}
	l := &link{addr: addr, relayed: conn.relayed, control: conn.Conn}
	err := s.wait(l, patience)
	switch {
	case err == nil:
		return l, nil
	case s.request.Session != 0 && errors.Is(err, context.Canceled):
		// Only closing would take back a request that opens a session.
		pool.keep(addr, conn)
	default:
		conn.Close()
	}
	return nil, err
}

// pollAlias keeps asking who leads at an address that is not its node's own, such
// as a load balancer's. No session is attached there, because the queue pair
// could end up at another node.
func (s *leaderSearch) pollAlias(addr string, conn *nodeConn) error {
	c := s.client
	for w := conn.welcome; ; {
		state := fmt.Errorf("it leads to %s, which knows of no leader", w.Node)
		if w.Leader != "" {
			state = fmt.Errorf("it leads to %s, whose leader is at %s", w.Node, w.Leader)
		}
		s.follow(w.Leader)
		if slices.Contains(w.Servers, addr) { // it is another member's too, and must be dialled as that
			return state
		}
		c.nodes.report(addr, state)
		if w.Leader == "" || s.widened.Load() {
			s.start(w.Servers...)
		}
		if !sleep(s.ctx, minPatience) {
			return s.ctx.Err()
		}
		ctx, cancel := context.WithTimeout(s.ctx, handshakeTimeout)
		var err error
		w, err = control.Ping.Call(ctx, conn.Conn, control.None{})
		cancel()
		if err == nil {
			err = c.nodes.learn(w.Cluster, w.Servers)
		}
		if err != nil {
			return err
		}
	}
}

// spareAlias puts off the handshake with a known alias, which can only say
// where the members are, for a while if any of them answers.
func (s *leaderSearch) spareAlias(addr string) {
	c := s.client
	if s.first || c.routes.get(addr).aliasOf == "" || slices.Contains(c.nodes.memberAddrs(), addr) {
		return
	}
	for began := time.Now(); sleep(s.ctx, headStart); {
		waited := time.Since(began)
		if s.alone() || waited >= maxRedial || (waited >= 2*minPatience && !s.heard.Load()) {
			return
		}
	}
}

// alone reports whether no node is being asked.
func (s *leaderSearch) alone() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.asking) == 0
}

// claim waits until no other address of the node is being asked. Two attaches
// at one leader would each end the other.
func (s *leaderSearch) claim(node string) (release func(), err error) {
	for {
		s.mu.Lock()
		taken := s.asking[node]
		s.asking[node] = true
		s.mu.Unlock()
		if !taken {
			return func() {
				s.mu.Lock()
				defer s.mu.Unlock()
				delete(s.asking, node)
				if len(s.asking) == 0 { // nobody is left to say who leads
					for _, named := range s.named {
						wake(named)
					}
				}
			}, nil
		}
		if !sleep(s.ctx, maxRetry) {
			return nil, s.ctx.Err()
		}
	}
}

// wait repeats the attach for as long as the node says that it does not lead.
func (s *leaderSearch) wait(l *link, patience time.Duration) (err error) {
	release, err := s.claim(s.client.standbys.nodeAt(l.addr))
	if err != nil {
		return err
	}
	defer func() {
		if err != nil { // the winner keeps its claim until the search is over
			release()
		}
	}()
	request := s.request
	for request.Patience = patience; ; request.Patience = min(max(2*request.Patience, minPatience), maxPatience) {
		ctx, cancel := context.WithTimeout(s.ctx, request.Patience+attachTimeout)
		l.askedAt = s.client.now()
		l.attached, err = control.Attach.Call(ctx, l.control, request)
		cancel()
		if err == nil {
			return s.client.nodes.learn(l.attached.Cluster, l.attached.Servers)
		}
		var e *control.Error
		if !errors.As(err, &e) || e.Code != control.CodeNotLeader {
			return err
		}
		s.client.nodes.report(l.addr, err)
		s.follow(e.Leader)
		if request.Patience > 0 && !sleep(s.ctx, time.Millisecond) {
			return s.ctx.Err()
		}
	}
}

func sleep(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return true
	case <-ctx.Done():
		return false
	}
}
