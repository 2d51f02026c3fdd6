package gateway

import (
	"context"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/quorlock/quorlock/fsm"
	"github.com/quorlock/quorlock/rpc/client"
)

// Server serves a protocol in which locks belong to connections. All of them
// share one client, so that their requests share a session and its commits.
type Server struct {
	Env
	// Cluster has the node's own authority: see [Env.Client].
	Cluster *client.Client

	// margin is how long before the session's end connections are closed, so
	// that their clients hear of it in time.
	margin time.Duration

	mu       sync.Mutex
	conns    map[*Conn]struct{}
	accepted uint64
}

// NewServer returns a front end, which must then be served.
func NewServer(ctx context.Context, env Env) (*Server, error) {
	cfg := env.Client
	cfg.Lazy, cfg.Fast, cfg.Timeout = true, false, LeaderTimeout
	if cfg.SessionTTL == 0 {
		cfg.SessionTTL = defaultSessionTTL
	}
	c, err := client.Dial(ctx, cfg)
	if err != nil {
		return nil, err
	}
	return &Server{Env: env, Cluster: c, margin: cfg.SessionTTL / 10, conns: make(map[*Conn]struct{})}, nil
}

// Serve runs handle for each connection, until ctx ends or l is closed. When
// handle returns, the connection is closed and the holds bound to it are released.
func (s *Server) Serve(ctx context.Context, l net.Listener, handle func(*Conn) error) error {
	ctx, stop := context.WithCancel(ctx)
	context.AfterFunc(ctx, func() { _ = l.Close() })
	var tasks sync.WaitGroup
	tasks.Go(func() { s.guardSession(ctx) })
	for {
		socket, err := l.Accept()
		if err != nil { // the node's listener retries by itself, and fails only when it is closed
			break
		}
		c := s.admit(ctx, socket)
		tasks.Go(func() {
			err := handle(c)
			s.dismiss(c)
			s.Log.Trace("connection ended", "from", socket.RemoteAddr(), "reason", err)
		})
	}
	stop()
	tasks.Wait()
	return s.Cluster.Close()
}

func (s *Server) admit(ctx context.Context, socket net.Conn) *Conn {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.accepted++
	c := newConn(ctx, s, socket, s.accepted)
	s.conns[c] = struct{}{}
	return c
}

func (s *Server) dismiss(c *Conn) {
	s.mu.Lock()
	delete(s.conns, c)
	s.mu.Unlock()
	c.finish()
}

// Connections returns how many are open, and how many there have been.
func (s *Server) Connections() (open int, total uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.conns), s.accepted
}

// View returns the committed state, with everything that was answered before
// the call. It waits out an election.
func (s *Server) View(ctx context.Context) (*fsm.View, error) {
	for giveUp := time.Now().Add(LeaderTimeout); ; time.Sleep(viewRetryPause) {
		view, err := s.Node.View(ctx, 0)
		if err == nil {
			return view, nil
		} else if ctx.Err() != nil || time.Now().After(giveUp) {
			return nil, fmt.Errorf("%w: %w", client.ErrUnavailable, err)
		}
	}
}
