package client_test

import (
	"context"
	"errors"
	"net"
	"sync"
	"sync/atomic"

	"github.com/quorlock/quorlock/rpc/client"
)

// wire stands between one client and the cluster, and can lose what it carries.
type wire struct {
	deaf    atomic.Bool  // what the nodes send is dropped
	mute    atomic.Bool  // what the client sends is dropped
	refuse  atomic.Bool  // no new connection is made
	dropped atomic.Int64 // bytes

	mu    sync.Mutex
	conns []net.Conn
}

func (w *wire) configure(cfg *client.Config) {
	cfg.Transport = client.TCP
	cfg.Dial = func(ctx context.Context, network, addr string) (net.Conn, error) {
		if w.refuse.Load() {
			return nil, errors.New("cut off")
		}
		conn, err := new(net.Dialer).DialContext(ctx, network, addr)
		if err != nil {
			return nil, err
		}
		w.mu.Lock()
		defer w.mu.Unlock()
		w.conns = append(w.conns, conn)
		return lossyConn{conn, w}, nil
	}
}

// blackhole loses everything, and closes nothing.
func (w *wire) blackhole() {
	w.deaf.Store(true)
	w.mute.Store(true)
}

// snap closes every connection.
func (w *wire) snap() {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, conn := range w.conns {
		_ = conn.Close()
	}
	w.conns = nil
}

// heal starts afresh: a stream that has lost bytes is of no further use.
func (w *wire) heal() {
	w.refuse.Store(true)
	w.snap()
	w.deaf.Store(false)
	w.mute.Store(false)
	w.refuse.Store(false)
}

type lossyConn struct {
	net.Conn
	wire *wire
}

func (c lossyConn) Read(p []byte) (int, error) {
	for {
		n, err := c.Conn.Read(p)
		if err != nil || !c.wire.deaf.Load() {
			return n, err
		}
		c.wire.dropped.Add(int64(n))
	}
}

func (c lossyConn) Write(p []byte) (int, error) {
	if c.wire.mute.Load() {
		return len(p), nil
	}
	return c.Conn.Write(p)
}
