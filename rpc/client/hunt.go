package client

import (
	"context"
	"errors"
	"math"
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

// A hunt asks every node at once to attach the session. Only a leader can
// commit that, so the first to succeed is the one, and a frozen or deposed
// node delays nothing.
type hunt struct {
	client  *Client
	ctx     context.Context
	end     context.CancelCauseFunc
	request control.AttachRequest
	first   bool
	skip    string // an address
	found   chan *link
	widened atomic.Bool // every known address is to be tried

	mu     sync.Mutex
	named  map[string]chan struct{} // by address in use: signalled to have it dialled at once
	asking map[string]bool          // by node id; the one to skip counts
	courts sync.WaitGroup
}

// hunt returns a link to the leader, with its queue pair. In the first hunt of
// a client, any refusal that others would repeat is final.
func (c *Client) hunt(ctx context.Context, skip string, first bool) (*link, error) {
	for delay := minRetry; ; delay = min(2*delay, maxRetry) {
		l, err := c.findLeader(ctx, skip, first)
		if err != nil {
			return nil, err
		}
		if err = c.dialCarrier(ctx, l); err == nil {
			return l, nil
		}
		if first {
			_, _ = control.EndSession.Call(ctx, l.control, control.None{}) // or it lasts out its TTL
		}
		l.control.Close()
		if final := refused(err); final != nil && first {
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
	h := &hunt{
		client: c, request: c.attachRequest(), first: first, skip: skip, found: make(chan *link),
		named: make(map[string]chan struct{}), asking: make(map[string]bool),
	}
	if skip != "" {
		h.asking[c.nodes.standbys.nodeAt(skip)] = true
	}
	h.ctx, h.end = context.WithCancelCause(ctx)
	defer h.courts.Wait()
	defer h.end(nil)
	c.nodes.forgetProblems()
	var widen <-chan time.Time
	if first {
		h.start(c.cfg.Servers[0])
		widen = time.After(headStart)
	} else {
		h.widened.Store(true)
		h.start(c.nodes.all()...)
	}
	for {
		select {
		case l := <-h.found:
			h.end(nil)
			h.courts.Wait()
			c.nodes.forgetProblems() // old refusals must not explain a later outage
			return l, nil
		case <-widen:
			h.widened.Store(true)
			h.start(c.nodes.all()...)
		case <-h.ctx.Done():
			if ctx.Err() == nil {
				return nil, context.Cause(h.ctx)
			}
			return nil, contextEnded(ctx, c.nodes.explain())
		}
	}
}

func (h *hunt) start(addrs ...string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, addr := range addrs {
		if h.named[addr] == nil && addr != "" && addr != h.skip {
			named := make(chan struct{}, 1)
			h.named[addr] = named
			h.courts.Go(func() { h.court(addr, named) })
		}
	}
}

// follow tries at once the address that a node gives for its leader.
func (h *hunt) follow(leader string) {
	h.start(leader)
	h.mu.Lock()
	defer h.mu.Unlock()
	wake(h.named[leader])
}

// court keeps asking one address until the hunt is over.
func (h *hunt) court(addr string, named <-chan struct{}) {
	c := h.client
	for delay := minRetry; h.awaitRedial(addr, named); delay = min(2*delay, maxRetry) {
		l, err := h.attach(addr)
		if err == nil {
			select {
			case h.found <- l:
			case <-h.ctx.Done():
				l.control.Close()
			}
			return
		}
		if h.ctx.Err() != nil {
			return
		}
		c.nodes.report(addr, err)
		c.log.debug("cannot attach", "node", addr, "cause", err)
		if final := refused(err); final != nil && (h.first || errors.Is(final, ErrSessionExpired)) {
			h.end(final)
		} else if c.nodes.denial() != nil {
			c.failCalls()
		}
		h.start(c.nodes.all()...)
		sleep(h.ctx, jitter(delay))
	}
}

// awaitRedial spares an address that has failed, for as long as another node is
// there to say that it leads. It reports whether the hunt goes on.
func (h *hunt) awaitRedial(addr string, named <-chan struct{}) bool {
	for h.ctx.Err() == nil {
		wait := h.client.nodes.standbys.redialIn(addr)
		h.mu.Lock()
		alone := len(h.asking) == 0
		h.mu.Unlock()
		if wait == 0 || alone {
			return true
		}
		select {
		case <-time.After(wait):
		case <-named:
			return true
		case <-h.ctx.Done():
		}
	}
	return false
}

// failCalls ends the calls that wait for a leader, however long they were willing
// to. The hunt goes on, because the credential's file may yet be put right.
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
func (h *hunt) attach(addr string) (*link, error) {
	c, pool := h.client, &h.client.nodes.standbys
	l, patience := &link{addr: addr, control: pool.take(addr)}, minPatience
	if l.control == nil {
		pool.keepSpare(addr, nil)
		// To give up early and dial again would only lengthen a busy node's queue.
		slow := time.AfterFunc(handshakeTimeout, func() { c.nodes.report(addr, errSilent) })
		conn, welcome, err := c.dialControl(h.ctx, addr, c.hello(), queuedHandshakeTimeout)
		slow.Stop()
		if err != nil {
			return nil, err
		}
		l.control, patience = conn, 0
		h.follow(welcome.Leader)
		if h.widened.Load() {
			h.start(welcome.Servers...)
		}
	}
	err := h.wait(l, patience)
	switch {
	case err == nil:
		return l, nil
	case h.request.Session != 0 && errors.Is(err, context.Canceled):
		// Only closing would take back a request that opens a session.
		pool.keep(addr, l.control)
	default:
		l.control.Close()
	}
	return nil, err
}

// claim waits until no other address of the node is being asked. Two attaches
// at one leader would each end the other.
func (h *hunt) claim(node string) (release func(), err error) {
	for {
		h.mu.Lock()
		taken := h.asking[node]
		h.asking[node] = true
		h.mu.Unlock()
		if !taken {
			return func() {
				h.mu.Lock()
				defer h.mu.Unlock()
				delete(h.asking, node)
				if len(h.asking) == 0 { // nobody is left to say who leads
					for _, named := range h.named {
						wake(named)
					}
				}
			}, nil
		}
		if !sleep(h.ctx, maxRetry) {
			return nil, h.ctx.Err()
		}
	}
}

// wait repeats the attach for as long as the node says that it does not lead.
func (h *hunt) wait(l *link, patience time.Duration) (err error) {
	release, err := h.claim(h.client.nodes.standbys.nodeAt(l.addr))
	if err != nil {
		return err
	}
	defer func() {
		if err != nil { // the winner keeps its claim until the hunt is over
			release()
		}
	}()
	request := h.request
	for request.Patience = patience; ; request.Patience = min(max(2*request.Patience, minPatience), maxPatience) {
		ctx, cancel := context.WithTimeout(h.ctx, request.Patience+attachTimeout)
		l.askedAt = h.client.now()
		l.attached, err = control.Attach.Call(ctx, l.control, request)
		cancel()
		if err == nil {
			return h.client.nodes.learn(l.attached.Cluster, l.attached.Servers)
		}
		var e *control.Error
		if !errors.As(err, &e) || e.Code != control.CodeNotLeader {
			return err
		}
		h.client.nodes.report(l.addr, err)
		h.follow(e.Leader)
		if request.Patience > 0 && !sleep(h.ctx, time.Millisecond) {
			return h.ctx.Err()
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
