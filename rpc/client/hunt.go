package client

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"net"
	"sync"
	"time"

	"github.com/quorlock/quorlock/fastpath"
	"github.com/quorlock/quorlock/rpc/internal/control"
)

const (
	// attachPatience is how long a follower keeps an attach, in case it is elected.
	attachPatience = 500 * time.Millisecond
	// attachTimeout gives up on a node that has frozen with the request.
	attachTimeout = 5 * time.Second
	// headStart is how long a first connection tries only its first address, and
	// the leader that this names. Many clients may be starting at once.
	headStart = 500 * time.Millisecond
	maxRetry  = 500 * time.Millisecond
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
	found   chan *link

	mu      sync.Mutex
	started map[string]bool
	courts  sync.WaitGroup
}

// hunt returns a link to the leader, which is not at the address to skip. In
// the first hunt of a client, any refusal that others would repeat is final.
func (c *Client) hunt(ctx context.Context, skip string, first bool) (*link, error) {
	h := &hunt{client: c, request: c.attachRequest(), first: first, found: make(chan *link), started: map[string]bool{skip: true, "": true}}
	h.ctx, h.end = context.WithCancelCause(ctx)
	defer h.courts.Wait()
	defer h.end(nil)
	c.nodes.forgetProblems()
	if first {
		h.start(c.cfg.Servers[0])
	} else {
		h.start(c.nodes.all()...)
	}
	widen := time.NewTicker(headStart)
	defer widen.Stop()
	for {
		select {
		case l := <-h.found:
			h.end(nil)
			h.courts.Wait()
			c.nodes.forgetProblems() // old refusals must not explain a later outage
			return l, nil
		case <-widen.C:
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
		if !h.started[addr] {
			h.started[addr] = true
			h.courts.Go(func() { h.court(addr) })
		}
	}
}

// court keeps asking one node until the hunt is over.
func (h *hunt) court(addr string) {
	for delay := 5 * time.Millisecond; ; delay = min(2*delay, maxRetry) {
		l, err := h.attach(addr)
		if err == nil {
			select {
			case h.found <- l:
			case <-h.ctx.Done():
				l.close()
			}
			return
		}
		if h.ctx.Err() != nil {
			return
		}
		h.client.nodes.report(addr, err)
		h.client.log.debug("cannot attach", "node", addr, "cause", err)
		if final := refused(err); final != nil && (h.first || errors.Is(final, ErrSessionExpired)) {
			h.end(final)
		} else if h.client.nodes.denial() != nil {
			h.client.failCalls()
		}
		h.start(h.client.nodes.all()...)
		if !sleep(h.ctx, delay/2+rand.N(delay)) {
			return
		}
	}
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

func (h *hunt) attach(addr string) (*link, error) {
	c := h.client
	conn, welcome, err := c.dialControl(h.ctx, addr)
	if err != nil {
		return nil, err
	}
	h.start(welcome.Leader)
	l := &link{addr: addr, control: conn}
	if err = h.wait(l); err == nil {
		err = c.nodes.learn(l.attached.Cluster, l.attached.Servers)
	}
	if err == nil {
		l.carrier, l.transport, err = c.dialCarrier(h.ctx, addr, l.attached)
	}
	if stream, ok := l.carrier.(net.Conn); ok {
		l.carrier = fastpath.Stream(stream)
	}
	if err != nil {
		if h.request.Session == 0 && l.attached.Session != 0 {
			_, _ = control.EndSession.Call(h.ctx, conn, control.None{}) // or it lasts out its TTL
		}
		conn.Close()
		return nil, err
	}
	return l, nil
}

// wait repeats the attach for as long as the node says that it does not lead.
func (h *hunt) wait(l *link) (err error) {
	request := h.request
	for request.Patience = 0; ; request.Patience = attachPatience {
		ctx, cancel := context.WithTimeout(h.ctx, attachTimeout)
		l.askedAt = h.client.now()
		l.attached, err = control.Attach.Call(ctx, l.control, request)
		cancel()
		var e *control.Error
		if !errors.As(err, &e) || e.Code != control.CodeNotLeader {
			return err
		}
		h.client.nodes.report(l.addr, err)
		if h.start(e.Leader); request.Patience > 0 && !sleep(h.ctx, time.Millisecond) {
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
