package memcache

import (
	"context"
	"net"
	"time"

	"github.com/quorlock/quorlock/fsm"
	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/internal/gateway"
)

// Config describes the front end.
type Config struct {
	// Listen is its address. It is off if that is empty.
	Listen string
	// NoFlush refuses flush_all.
	NoFlush bool
}

const (
	// version is the memcached whose behaviour clients should expect. Some parse it.
	version = "1.6.0-quorlock"
	maxKey  = 250
)

type server struct {
	*gateway.Server
	cfg     Config
	started time.Time
	bulk    throttle
	turns   *turns
	flushes flushes
	counts  counts
}

// Serve answers on l until ctx ends. Package server calls it.
func Serve(ctx context.Context, l net.Listener, env gateway.Env, cfg Config) error {
	base, err := gateway.NewServer(ctx, env)
	if err != nil {
		return err
	}
	s := &server{Server: base, cfg: cfg, started: time.Now(), bulk: newThrottle(), turns: newTurns()}
	s.flushes.ctx = ctx
	defer s.flushes.stop()
	return base.Serve(ctx, l, func(c *gateway.Conn) error {
		return (&peer{server: s, conn: c, held: make(map[string]*client.Hold)}).serve()
	})
}

// peer is one connection's state.
type peer struct {
	*server
	conn   *gateway.Conn
	rights gateway.Rights
	denied error // why the connection has no rights yet
	held   map[string]*client.Hold

	view   *fsm.View // nil after a change
	viewAt uint64    // the connection's arrivals when it was fetched
}

// serve picks the dialect anew for each request, as yrmcds does.
func (p *peer) serve() error {
	p.rights, p.denied = p.conn.Authenticate("")
	for {
		if p.conn.In.Buffered() == 0 {
			p.view = nil // or an idle connection would keep old state in memory
		}
		first, err := p.conn.Await()
		if err == nil && first == magicRequest {
			err = p.serveBinary()
		} else if err == nil {
			err = p.serveText()
		}
		if err != nil {
			return err
		}
	}
}

// login takes a token in place of a password. Its user name means nothing.
func (p *peer) login(token string) error {
	rights, err := p.conn.Authenticate(token)
	if err == nil {
		p.rights, p.denied = rights, nil
	}
	return err
}

// read returns a view that is current for the request in hand. One view serves
// all the requests that had arrived when it was asked for, so a pipeline of
// reads costs one trip to the leader.
func (p *peer) read() (_ *fsm.View, err error) {
	if p.view == nil || p.viewAt != p.conn.Arrivals() {
		p.viewAt = p.conn.Arrivals()
		p.view, err = p.View(p.conn.Context())
	}
	return p.view, err
}

// change begins a request that changes something, and returns its context.
func (p *peer) change() context.Context {
	p.view = nil
	return p.conn.Context()
}

func (p *peer) allow(key string) error {
	if !p.rights.Allows(key) {
		return client.ErrDenied
	}
	return nil
}
