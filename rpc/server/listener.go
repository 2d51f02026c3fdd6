package server

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quorlock/quorlock/cluster/auth"
)

// limitedListener is the listener that a front end sees. Its connections are past TLS and
// within the port's limit, so that no front end has to get those right.
type limitedListener struct {
	net.Listener
	ctx    context.Context
	cancel context.CancelFunc
	ready  chan net.Conn
	open   atomic.Int64
}

func (s *Server) guardFrontEnd(f frontEnd) *limitedListener {
	l := &limitedListener{Listener: f.listener, ready: make(chan net.Conn)}
	l.ctx, l.cancel = context.WithCancel(s.ctx)
	s.accept(f.listener, func(raw net.Conn, leaveLobby func()) error {
		notifying := &notifyCloseConn{TCPConn: raw.(*net.TCPConn), closed: make(chan struct{})}
		conn, err := s.node.Guard().Open(notifying)
		defer func() { _ = conn.Close() }()
		if errors.Is(err, auth.ErrPlainText) && f.health {
			err = nil
		} else if errors.Is(err, auth.ErrPlainText) {
			auth.Farewell(conn, []byte("ERROR "+err.Error()+"\r\n"))
		}
		if err == nil {
			defer l.open.Add(-1)
			if l.open.Add(1) > int64(s.maxConnections) {
				err = fmt.Errorf("the limit of %d connections is reached", s.maxConnections)
			}
		}
		if err != nil {
			if !errors.Is(err, io.EOF) { // that is a probe of whether the port is open
				s.refusals.note(f.name, raw.RemoteAddr(), err)
			}
			return err
		}
		leaveLobby()
		_ = conn.SetDeadline(time.Time{})
		select {
		case l.ready <- conn:
		case <-l.ctx.Done():
			return net.ErrClosed
		}
		select {
		case <-notifying.closed:
		case <-s.ctx.Done():
		}
		return nil
	})
	return l
}

func (l *limitedListener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.ready:
		return conn, nil
	case <-l.ctx.Done():
		return nil, net.ErrClosed
	}
}

func (l *limitedListener) Close() error {
	l.cancel()
	return l.Listener.Close()
}

// notifyCloseConn tells the listener when the front end has closed it.
type notifyCloseConn struct {
	*net.TCPConn
	once   sync.Once
	closed chan struct{}
}

func (c *notifyCloseConn) Close() error {
	c.once.Do(func() { close(c.closed) })
	return c.TCPConn.Close()
}
