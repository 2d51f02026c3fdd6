package client_test

import (
	"context"
	"errors"
	"io"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/rpc/client"
)

// balancer is a TCP load balancer with no health checks. It gives each connection to the next backend.
type balancer struct {
	addr string

	mu       sync.Mutex
	backends []string
	turn     int
	streams  []*balanced
}

// balanced is one connection through a balancer.
type balanced struct {
	backend string
	frozen  atomic.Bool // it stays open and passes nothing on
	ended   atomic.Bool
}

func newBalancer(t *testing.T, backends ...string) *balancer {
	b := &balancer{backends: backends}
	b.addr = serveTCP(t, b.serve)
	return b
}

// serveTCP serves a loopback port until the test ends, and returns its address.
func serveTCP(t *testing.T, serve func(net.Conn)) string {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	ctx, cancel := context.WithCancel(context.Background()) // the test's own ends before its clients close
	t.Cleanup(func() { cancel(); _ = l.Close() })
	go func() {
		for {
			conn, err := l.Accept()
			if err != nil {
				return
			}
			go func() {
				defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
				serve(conn)
				_ = conn.Close()
			}()
		}
	}()
	return l.Addr().String()
}

// silentPort takes connections and says nothing, as a frozen node does.
func silentPort(t *testing.T) string {
	return serveTCP(t, func(conn net.Conn) { _, _ = io.Copy(io.Discard, conn) })
}

func (b *balancer) serve(front net.Conn) {
	b.mu.Lock()
	s := &balanced{backend: b.backends[b.turn%len(b.backends)]}
	b.turn, b.streams = b.turn+1, append(b.streams, s)
	b.mu.Unlock()
	defer s.ended.Store(true)
	back, err := net.Dial("tcp", s.backend)
	if err != nil {
		return
	}
	go func() {
		_, _ = io.Copy(unlessFrozen{back, s}, front)
		_ = back.Close()
	}()
	_, _ = io.Copy(unlessFrozen{front, s}, back)
	if s.frozen.Load() {
		_, _ = io.Copy(io.Discard, front)
	}
}

type unlessFrozen struct {
	to     io.Writer
	stream *balanced
}

func (w unlessFrozen) Write(p []byte) (int, error) {
	if w.stream.frozen.Load() {
		return len(p), nil
	}
	return w.to.Write(p)
}

func (b *balancer) setBackends(backends ...string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.backends = backends
}

// open returns the connections that have not ended, oldest first.
func (b *balancer) open() []*balanced {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(b.streams), func(s *balanced) bool { return s.ended.Load() })
}

type dialer = func(ctx context.Context, network, addr string) (net.Conn, error)

var dialLoopback dialer = new(net.Dialer).DialContext

func refusing(context.Context, string, string) (net.Conn, error) {
	return nil, errors.New("connection refused")
}

func blackHole(ctx context.Context, _, _ string) (net.Conn, error) {
	<-ctx.Done()
	return nil, ctx.Err()
}

func leadingTo(addr string) dialer {
	return func(ctx context.Context, network, _ string) (net.Conn, error) {
		return dialLoopback(ctx, network, addr)
	}
}

// reachingOnly makes a client that is given some addresses, and finds the others as elsewhere has them.
func reachingOnly(elsewhere dialer, addrs ...string) func(*client.Config) {
	return func(cfg *client.Config) {
		cfg.Servers, cfg.Transport = addrs, client.TCP
		cfg.Dial = func(ctx context.Context, network, addr string) (net.Conn, error) {
			if slices.Contains(addrs, addr) {
				return dialLoopback(ctx, network, addr)
			}
			return elsewhere(ctx, network, addr)
		}
	}
}
