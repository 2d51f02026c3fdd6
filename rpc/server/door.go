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

// door is the listener that a front end sees. Its connections are past TLS and
// within the port's limit, so that no front end has to get those right.
type door struct {
	net.Listener
	ctx    context.Context
	shut   context.CancelFunc
	ready  chan net.Conn
	inside atomic.Int64
}

func (s *Server) guardFrontEnd(f frontEnd) *door {
	d := &door{Listener: f.listener, ready: make(chan net.Conn)}
	d.ctx, d.shut = context.WithCancel(s.ctx)
	s.accept(f.listener, func(raw net.Conn, leaveLobby func()) error {
		lent := &lentConn{TCPConn: raw.(*net.TCPConn), returned: make(chan struct{})}
		conn, err := s.node.Guard().Open(lent)
		defer func() { _ = conn.Close() }()
		if errors.Is(err, auth.ErrPlainText) && f.health {
			err = nil
		} else if errors.Is(err, auth.ErrPlainText) {
			auth.Farewell(conn, []byte("ERROR "+err.Error()+"\r\n"))
		}
		if err == nil {
			defer d.inside.Add(-1)
			if d.inside.Add(1) > int64(s.maxConnections) {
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
		case d.ready <- conn:
		case <-d.ctx.Done():
			return net.ErrClosed
		}
		select {
		case <-lent.returned:
		case <-s.ctx.Done():
		}
		return nil
	})
	return d
}

func (d *door) Accept() (net.Conn, error) {
	select {
	case conn := <-d.ready:
		return conn, nil
	case <-d.ctx.Done():
		return nil, net.ErrClosed
	}
}

func (d *door) Close() error {
	d.shut()
	return d.Listener.Close()
}

// lentConn says when its borrower has closed it.
type lentConn struct {
	*net.TCPConn
	once     sync.Once
	returned chan struct{}
}

func (c *lentConn) Close() error {
	c.once.Do(func() { close(c.returned) })
	return c.TCPConn.Close()
}
