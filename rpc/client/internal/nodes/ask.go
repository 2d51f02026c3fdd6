package nodes

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/quorlock/quorlock/rpc/client/internal/errs"
	"github.com/quorlock/quorlock/rpc/internal/control"
)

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
func (p *Pool) readConn(ctx context.Context, addr string) (*readConn, error) {
	r := &p.reads
	r.mu.Lock()
	rc := r.conns[addr]
	if r.closed {
		r.mu.Unlock()
		return nil, errs.ErrClosed
	}
	if rc == nil {
		if r.conns == nil {
			r.conns = make(map[string]*readConn)
		}
		rc = &readConn{dialled: make(chan struct{})}
		r.conns[addr] = rc
		go func() {
			rc.conn, rc.err = p.dialControl(p.ctx, addr, forReads)
			close(rc.dialled)
			if rc.err == nil {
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
	<-rc.dialled
	if rc.err == nil {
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

func (r *readConns) prefer(addr string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.preferred = addr
}

func (r *readConns) firstChoice() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.preferred
}

// askNode makes one attempt at one node.
func askNode[Request, Reply any](
	ctx context.Context, p *Pool, addr string, m control.Method[Request, Reply], req Request,
) (reply Reply, err error) {
	attempt, cancel := context.WithTimeout(ctx, min(readTimeout, p.cfg.Timeout))
	defer cancel()
	rc, err := p.readConn(attempt, addr)
	if err == nil {
		reply, err = m.Call(attempt, rc.conn.Conn, req)
	}
	var refusal *control.Error
	broken := err != nil && ctx.Err() == nil
	if errors.As(err, &refusal) {
		p.routes.namedLeader(refusal.Leader)
		broken = refusal.Leader == addr // a port-forward has the leader's address, and leads elsewhere
	}
	if broken && rc != nil {
		p.reads.drop(addr, rc)
	}
	return reply, err
}

// Read asks the node that Config names, or else any that can answer.
func Read[Request, Reply any](
	ctx context.Context, p *Pool, m control.Method[Request, Reply], req Request,
) (Reply, error) {
	addr := p.cfg.ReadFrom
	if addr == "" {
		return askInTurn(ctx, p, true, m, req)
	}
	began := p.cfg.Clock.Now()
	reply, err := askNode(ctx, p, addr, m, req)
	switch final := finalError(err); {
	case err == nil, errors.Is(err, errs.ErrClosed):
		return reply, err
	case final != nil:
		return reply, final
	case ctx.Err() != nil:
		silence := errs.Detailed(errs.ErrUnavailable, addr+": no answer")
		return reply, errs.ContextEnded(ctx, p.IfOverdue(began, silence))
	default:
		return reply, errs.Detailed(errs.ErrUnavailable, addr+": "+brief(err))
	}
}

// AskLeader is for calls that only the leader answers and that may be repeated.
func AskLeader[Request, Reply any](
	ctx context.Context, p *Pool, m control.Method[Request, Reply], req Request,
) (Reply, error) {
	return askInTurn(ctx, p, false, m, req)
}

// askInTurn tries one node after another until Config.Timeout has passed. With
// sticky, the node that answers is the first to be asked next time.
func askInTurn[Request, Reply any](
	ctx context.Context, p *Pool, sticky bool, m control.Method[Request, Reply], req Request,
) (Reply, error) {
	var tried []string
	began, addr := p.cfg.Clock.Now(), p.reads.firstChoice()
	var backoff Backoff
	for {
		if addr == "" || slices.Contains(tried, addr) {
			addrs := p.dir.all()
			if i := slices.IndexFunc(addrs, func(a string) bool { return !slices.Contains(tried, a) }); i >= 0 {
				addr = addrs[i]
			} else {
				backoff.Wait(ctx)
				addr, tried = addrs[0], nil
			}
		}
		reply, err := askNode(ctx, p, addr, m, req)
		if err == nil && sticky {
			p.reads.prefer(addr)
		}
		switch final := finalError(err); {
		case err == nil, errors.Is(err, errs.ErrClosed):
			return reply, err
		case final != nil:
			return reply, final
		case ctx.Err() != nil:
			return reply, errs.ContextEnded(ctx, p.IfOverdue(began, p.dir.explain()))
		}
		p.dir.report(addr, err)
		if p.cfg.Clock.Since(began) > p.cfg.Timeout {
			return reply, p.dir.explain()
		}
		tried = append(tried, addr)
		if redirect := new(control.Error); errors.As(err, &redirect) {
			addr = redirect.Leader
		}
	}
}
