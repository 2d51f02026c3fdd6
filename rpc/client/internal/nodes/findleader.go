package nodes

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quorlock/quorlock/fastpath"
	"github.com/quorlock/quorlock/rpc/client/internal/clock"
	"github.com/quorlock/quorlock/rpc/client/internal/errs"
	"github.com/quorlock/quorlock/rpc/client/internal/wake"
	"github.com/quorlock/quorlock/rpc/internal/control"
	"github.com/quorlock/quorlock/rpc/session"
)

// Search says how to look for the leader.
type Search struct {
	Request control.AttachRequest
	// Skip, if set, is the address of a leader that has gone quiet. Another is sought.
	Skip string
	// StallTime is how long the client lets a node take over an answer.
	StallTime time.Duration
	// OnDenied is called after each failure while most nodes refuse the client's
	// credential. The search goes on, because the credential's file may yet be put right.
	OnDenied func()
}

// Attachment is a session that a leader has attached on a control channel.
type Attachment struct {
	control.Attached
	AskedAt session.Instant // when the attach was sent
	Addr    string
	Relayed bool // its connections are made through some node, and not to Addr
	Control *control.Conn

	Carrier fastpath.Carrier // nil until the queue pair is open
	OnRing  bool             // the carrier is shared memory
}

// AnswersPing reports whether the leader answers on the control channel in time.
func (a *Attachment) AnswersPing(ctx context.Context, timeout time.Duration) bool {
	return answersPing(ctx, a.Control, timeout)
}

// A leaderSearch asks every node at once to attach the session. Only a leader can
// commit that, so the first to succeed is the one, and a frozen or deposed
// node delays nothing.
type leaderSearch struct {
	Search
	pool    *Pool
	ctx     context.Context
	end     context.CancelCauseFunc
	first   bool // for the client's first attachment
	found   chan *Attachment
	widened atomic.Bool // every known address is to be tried
	heard   atomic.Bool // some node has answered

	mu     sync.Mutex
	named  map[string]chan struct{} // by address in use: signalled to have it dialled at once
	asking map[string]bool          // by node id; the one to skip counts
	tries  sync.WaitGroup
}

// Connect returns a client's first attachment, with its queue pair. Any refusal
// that other nodes would repeat is final.
func (p *Pool) Connect(ctx context.Context, how Search) (*Attachment, error) {
	var backoff Backoff
	for {
		a, err := p.search(ctx, how, true)
		if err != nil {
			return nil, err
		}
		err = p.OpenQueuePair(ctx, a)
		if err == nil {
			return a, nil
		}
		_, _ = control.EndSession.Call(ctx, a.Control, control.None{}) // or it lasts out its TTL
		a.Control.Close()
		if final := finalError(err); final != nil {
			return nil, final
		}
		p.dir.report(a.Addr, err)
		if !backoff.Wait(ctx) {
			return nil, errs.ContextEnded(ctx, p.dir.explain())
		}
	}
}

// FindLeader returns an attachment that has no queue pair yet. It fails only
// when ctx ends or the session has expired.
func (p *Pool) FindLeader(ctx context.Context, how Search) (*Attachment, error) {
	return p.search(ctx, how, false)
}

func (p *Pool) search(ctx context.Context, how Search, first bool) (*Attachment, error) {
	s := &leaderSearch{
		Search: how, pool: p, first: first, found: make(chan *Attachment),
		named: make(map[string]chan struct{}), asking: make(map[string]bool),
	}
	if s.Skip != "" {
		s.asking[p.standbys.nodeAt(s.Skip)] = true
	}
	p.searches.Add(1)
	defer p.searches.Add(-1)
	s.ctx, s.end = context.WithCancelCause(ctx)
	defer s.tries.Wait()
	defer s.end(nil)
	p.dir.forgetProblems()
	var widen <-chan time.Time
	if first {
		s.start(p.cfg.Seeds[0])
		widen = time.After(headStart)
	} else {
		s.widened.Store(true)
		s.start(p.dir.all()...)
	}
	for {
		select {
		case a := <-s.found:
			s.end(nil)
			s.tries.Wait()
			p.dir.forgetProblems() // old refusals must not explain a later outage
			return a, nil
		case <-widen:
			s.widened.Store(true)
			s.start(p.dir.all()...)
		case <-s.ctx.Done():
			if ctx.Err() == nil {
				return nil, context.Cause(s.ctx)
			}
			return nil, errs.ContextEnded(ctx, p.dir.explain())
		}
	}
}

func (s *leaderSearch) start(addrs ...string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, addr := range addrs {
		if s.named[addr] == nil && addr != "" && addr != s.Skip {
			named := make(chan struct{}, 1)
			s.named[addr] = named
			s.tries.Go(func() { s.tryNode(addr, named) })
		}
	}
}

// follow tries at once the address that a node gives for its leader.
func (s *leaderSearch) follow(leader string) {
	s.heard.Store(true)
	s.pool.routes.namedLeader(leader)
	s.start(leader)
	s.mu.Lock()
	defer s.mu.Unlock()
	wake.Send(s.named[leader])
}

// tryNode keeps asking one address until the search is over.
func (s *leaderSearch) tryNode(addr string, named <-chan struct{}) {
	p := s.pool
	s.delayAlias(addr)
	var backoff Backoff
	for s.awaitRedial(addr, named) {
		a, err := s.attach(addr)
		if err == nil {
			select {
			case s.found <- a:
			case <-s.ctx.Done():
				a.Control.Close()
			}
			return
		}
		if s.ctx.Err() != nil {
			return
		}
		p.dir.report(addr, err)
		p.cfg.Debug("cannot attach", "node", addr, "cause", err)
		if final := finalError(err); final != nil && (s.first || errors.Is(final, errs.ErrSessionExpired)) {
			s.end(final)
		} else if p.dir.denial() != nil {
			s.OnDenied()
		}
		s.start(p.dir.all()...)
		backoff.Wait(s.ctx)
	}
}

// awaitRedial waits out the back-off of an address that has failed. It stops early if a
// node names it as the leader, or none is left to. It reports whether the search goes on.
func (s *leaderSearch) awaitRedial(addr string, named <-chan struct{}) bool {
	for s.ctx.Err() == nil {
		wait := s.pool.standbys.redialIn(addr)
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

// attach asks over the standby connection to an address, or else a new one.
func (s *leaderSearch) attach(addr string) (*Attachment, error) {
	p := s.pool
	conn, longPoll := p.standbys.take(addr), minAttachWait
	pingTimeout := max(relayHedge, 2*s.StallTime)
	if conn != nil && conn.relayed && !answersPing(s.ctx, conn.Conn, pingTimeout) && s.ctx.Err() == nil {
		conn.Close() // its relay may be the very node that has frozen
		conn = nil
	}
	if conn == nil {
		p.standbys.keepSpare(addr, nil)
		// To give up early and dial again would only lengthen a busy node's queue.
		var err error
		conn, err = p.dialControl(s.ctx, addr, forSession)
		if err != nil {
			return nil, err
		}
		if isAlias(addr, conn.welcome) {
			defer conn.Close()
			return nil, s.pollAlias(addr, conn)
		}
		longPoll = 0
		s.follow(conn.welcome.Leader)
		if s.widened.Load() {
			s.start(conn.welcome.Servers...)
		}
	}
	a := &Attachment{Addr: addr, Relayed: conn.relayed, Control: conn.Conn}
	err := s.repeatAttach(a, longPoll)
	switch {
	case err == nil:
		return a, nil
	case s.Request.Session != 0 && s.ctx.Err() != nil:
		// An attach that opens a new session can be withdrawn only by closing. This one resumes.
		p.standbys.keep(addr, conn)
	case errors.Is(finalError(err), errs.ErrSessionExpired): // the next search opens a new one here
		p.standbys.keep(addr, conn)
	default:
		conn.Close()
	}
	return nil, err
}

// pollAlias keeps asking who leads at an address that is not its node's own, such
// as a load balancer's. No session is attached there, because the queue pair
// could end up at another node.
func (s *leaderSearch) pollAlias(addr string, conn *nodeConn) error {
	p := s.pool
	for w := conn.welcome; ; {
		state := fmt.Errorf("it leads to %s, which knows of no leader", w.Node)
		if w.Leader != "" {
			state = fmt.Errorf("it leads to %s, whose leader is at %s", w.Node, w.Leader)
		}
		s.follow(w.Leader)
		if slices.Contains(w.Servers, addr) { // it is another member's too, and must be dialled as that
			return state
		}
		p.dir.report(addr, state)
		if w.Leader == "" || s.widened.Load() {
			s.start(w.Servers...)
		}
		if !clock.Sleep(s.ctx, aliasPoll) {
			return s.ctx.Err()
		}
		ctx, cancel := context.WithTimeout(s.ctx, handshakeTimeout)
		var err error
		w, err = control.Ping.Call(ctx, conn.Conn, control.None{})
		cancel()
		if err == nil {
			err = p.dir.learn(w.Cluster, w.Servers)
		}
		if err != nil {
			return err
		}
	}
}

// delayAlias puts off dialling a known alias for a while, as long as some member
// answers. An alias can only say where the members are.
func (s *leaderSearch) delayAlias(addr string) {
	p := s.pool
	if s.first || p.routes.get(addr).aliasOf == "" || slices.Contains(p.dir.memberAddrs(), addr) {
		return
	}
	for began := time.Now(); clock.Sleep(s.ctx, headStart); {
		waited := time.Since(began)
		if s.alone() || waited >= maxRedial || (waited >= 2*aliasPoll && !s.heard.Load()) {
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

// reserve waits until no other address of the node is being asked. Two attaches
// at one leader would each end the other.
func (s *leaderSearch) reserve(node string) (release func(), err error) {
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
						wake.Send(named)
					}
				}
			}, nil
		}
		if !clock.Sleep(s.ctx, maxRetry) {
			return nil, s.ctx.Err()
		}
	}
}

// repeatAttach repeats the attach for as long as the node says that it does not lead.
func (s *leaderSearch) repeatAttach(a *Attachment, longPoll time.Duration) (err error) {
	release, err := s.reserve(s.pool.standbys.nodeAt(a.Addr))
	if err != nil {
		return err
	}
	defer func() {
		if err != nil { // the winner keeps its reservation until the search is over
			release()
		}
	}()
	request := s.Request
	for ; ; longPoll = min(max(2*longPoll, minAttachWait), maxAttachWait) {
		request.Patience = longPoll
		ctx, cancel := context.WithTimeout(s.ctx, longPoll+attachTimeout)
		a.AskedAt = s.pool.cfg.Clock.Now()
		a.Attached, err = control.Attach.Call(ctx, a.Control, request)
		cancel()
		if err == nil {
			return s.pool.dir.learn(a.Cluster, a.Servers)
		}
		var e *control.Error
		if !errors.As(err, &e) || e.Code != control.CodeNotLeader {
			return err
		}
		s.pool.dir.report(a.Addr, err)
		s.follow(e.Leader)
		if longPoll > 0 && !clock.Sleep(s.ctx, attachPause) {
			return s.ctx.Err()
		}
	}
}
