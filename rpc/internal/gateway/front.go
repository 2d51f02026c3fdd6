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

const (
	// LeaderTimeout is how long a request waits for the cluster to have a leader.
	LeaderTimeout = 10 * time.Second
	// retryPause separates attempts to accept a connection or to get a view.
	retryPause = 20 * time.Millisecond
)

// Front serves a protocol in which locks belong to connections. All of them
// share one client, so that their requests share a session and its commits.
type Front struct {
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

// NewFront returns a front end, which must then be served.
func NewFront(ctx context.Context, env Env) (*Front, error) {
	cfg := env.Client
	cfg.Lazy, cfg.Fast, cfg.Timeout = true, false, LeaderTimeout
	if cfg.SessionTTL == 0 {
		cfg.SessionTTL = 10 * time.Second
	}
	c, err := client.Dial(ctx, cfg)
	if err != nil {
		return nil, err
	}
	return &Front{Env: env, Cluster: c, margin: cfg.SessionTTL / 10, conns: make(map[*Conn]struct{})}, nil
}

// Serve runs handle for each connection, until ctx ends or l is closed. When
// handle returns, the connection is closed and the holds tied to it are released.
func (f *Front) Serve(ctx context.Context, l net.Listener, handle func(*Conn) error) error {
	ctx, stop := context.WithCancel(ctx)
	context.AfterFunc(ctx, func() { _ = l.Close() })
	var tasks sync.WaitGroup
	tasks.Go(func() { f.guardSession(ctx) })
	for {
		socket, err := l.Accept()
		if err != nil { // the node's listener retries by itself, and fails only when it is closed
			break
		}
		c := f.admit(ctx, socket)
		tasks.Go(func() {
			err := handle(c)
			f.dismiss(c)
			f.Log.Trace("connection ended", "from", socket.RemoteAddr(), "reason", err)
		})
	}
	stop()
	tasks.Wait()
	return f.Cluster.Close()
}

func (f *Front) admit(ctx context.Context, socket net.Conn) *Conn {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.accepted++
	c := newConn(ctx, f, socket, f.accepted)
	f.conns[c] = struct{}{}
	return c
}

func (f *Front) dismiss(c *Conn) {
	f.mu.Lock()
	delete(f.conns, c)
	f.mu.Unlock()
	c.finish()
}

// Connections returns how many are open, and how many there have been.
func (f *Front) Connections() (open int, total uint64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return len(f.conns), f.accepted
}

// View returns the committed state, with everything that was answered before
// the call. It waits out an election.
func (f *Front) View(ctx context.Context) (*fsm.View, error) {
	for giveUp := time.Now().Add(LeaderTimeout); ; time.Sleep(retryPause) {
		view, err := f.Node.View(ctx, 0)
		if err == nil {
			return view, nil
		} else if ctx.Err() != nil || time.Now().After(giveUp) {
			return nil, fmt.Errorf("%w: %w", client.ErrUnavailable, err)
		}
	}
}
