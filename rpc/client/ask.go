package client

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/quorlock/quorlock/rpc/internal/control"
)

// readAttempt is how long one node gets to answer. One that is cut off says so
// within two seconds; this is for one that is frozen.
const readAttempt = 2500 * time.Millisecond

// readConns is the control channels for calls that need no session.
type readConns struct {
	mu        sync.Mutex
	conns     map[string]*readConn
	preferred string // the last node that answered a read
	closed    bool
}

type readConn struct {
	dialled chan struct{}
	conn    *nodeConn
	err     error
}

// readConn returns the channel to a node. Concurrent callers share one dial.
func (c *Client) readConn(ctx context.Context, addr string) (*readConn, error) {
	r := &c.reads
	r.mu.Lock()
	rc := r.conns[addr]
	if r.closed {
		r.mu.Unlock()
		return nil, ErrClosed
	}
	if rc == nil {
		if rc = (&readConn{dialled: make(chan struct{})}); r.conns == nil {
			r.conns = make(map[string]*readConn)
		}
		r.conns[addr] = rc
		go func() {
			rc.conn, rc.err = c.dialControl(c.ctx, addr, c.hello(), handshakeTimeout)
			if close(rc.dialled); rc.err == nil {
				<-rc.conn.Done()
			}
			r.drop(addr, rc)
		}()
	}
	r.mu.Unlock()
	select {
	case <-rc.dialled:
		return rc, rc.err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (r *readConns) drop(addr string, rc *readConn) {
	r.mu.Lock()
	if r.conns[addr] == rc {
		delete(r.conns, addr)
	}
	r.mu.Unlock()
	if <-rc.dialled; rc.err == nil {
		rc.conn.Close()
	}
}

func (r *readConns) close() {
	r.mu.Lock()
	conns := r.conns
	r.conns, r.closed = nil, true
	r.mu.Unlock()
	for addr, rc := range conns {
		r.drop(addr, rc)
	}
}

func (r *readConns) prefer(addr string) (was string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if was = r.preferred; addr != "" {
		r.preferred = addr
	}
	return was
}

// askNode makes one attempt at one node.
func askNode[Request, Reply any](ctx context.Context, c *Client, addr string, m control.Method[Request, Reply], req Request) (reply Reply, err error) {
	attempt, cancel := context.WithTimeout(ctx, min(readAttempt, c.cfg.Timeout))
	defer cancel()
	rc, err := c.readConn(attempt, addr)
	if err == nil {
		reply, err = m.Call(attempt, rc.conn.Conn, req)
	}
	var refusal *control.Error
	broken := err != nil && ctx.Err() == nil
	if errors.As(err, &refusal) {
		c.routes.namedLeader(refusal.Leader)
		broken = refusal.Leader == addr // a port-forward has the leader's address, and leads elsewhere
	}
	if broken && rc != nil {
		c.reads.drop(addr, rc)
	}
	return reply, err
}

// read asks the node that Config names, or else any that can answer.
func read[Request, Reply any](ctx context.Context, c *Client, m control.Method[Request, Reply], req Request) (Reply, error) {
	addr := c.cfg.ReadFrom
	if addr == "" {
		return askAround(ctx, c, true, m, req)
	}
	began := c.now()
	reply, err := askNode(ctx, c, addr, m, req)
	switch final := refused(err); {
	case err == nil, errors.Is(err, ErrClosed):
		return reply, err
	case final != nil:
		return reply, final
	case ctx.Err() != nil:
		return reply, contextEnded(ctx, c.ifOverdue(began, detailed(ErrUnavailable, addr+": no answer")))
	default:
		return reply, detailed(ErrUnavailable, addr+": "+brief(err))
	}
}

// askLeader is for calls that only the leader answers and that may be repeated.
func askLeader[Request, Reply any](ctx context.Context, c *Client, m control.Method[Request, Reply], req Request) (Reply, error) {
	return askAround(ctx, c, false, m, req)
}

// askAround tries one node after another until Config.Timeout has passed.
func askAround[Request, Reply any](ctx context.Context, c *Client, sticky bool, m control.Method[Request, Reply], req Request) (Reply, error) {
	var tried []string
	began, addr := c.now(), c.reads.prefer("")
	for delay := 5 * time.Millisecond; ; {
		if addr == "" || slices.Contains(tried, addr) {
			addrs := c.nodes.all()
			if i := slices.IndexFunc(addrs, func(a string) bool { return !slices.Contains(tried, a) }); i >= 0 {
				addr = addrs[i]
			} else {
				sleep(ctx, delay)
				addr, tried, delay = addrs[0], nil, min(2*delay, maxRetry)
			}
		}
		reply, err := askNode(ctx, c, addr, m, req)
		if err == nil && sticky {
			c.reads.prefer(addr)
		}
		switch final := refused(err); {
		case err == nil, errors.Is(err, ErrClosed):
			return reply, err
		case final != nil:
			return reply, final
		case ctx.Err() != nil:
			return reply, contextEnded(ctx, c.ifOverdue(began, c.nodes.explain()))
		}
		if c.nodes.report(addr, err); time.Duration(c.now()-began) > c.cfg.Timeout {
			return reply, c.nodes.explain()
		}
		tried = append(tried, addr)
		if redirect := new(control.Error); errors.As(err, &redirect) {
			addr = redirect.Leader
		}
	}
}
