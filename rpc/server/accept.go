package server

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/quorlock/quorlock/cluster/auth"
	"github.com/quorlock/quorlock/rpc/internal/control"
)

// listenTCP opens a port, unless that would let other hosts in unasked.
func (s *Server) listenTCP(cfg Config, addr string) (net.Listener, error) {
	if !cfg.Node.Auth.Secured() && !cfg.Node.Insecure {
		if err := auth.CheckExposure(addr); err != nil {
			return nil, err
		}
	}
	return s.listen("tcp", addr)
}

// listen opens a listener that closes with the server.
func (s *Server) listen(network, addr string) (net.Listener, error) {
	l, err := (&net.ListenConfig{KeepAliveConfig: control.KeepAlive}).Listen(s.ctx, network, addr)
	if err == nil {
		s.tasks.Go(func() {
			<-s.ctx.Done()
			_ = l.Close()
		})
	}
	return l, err
}

// accept serves each of a listener's connections, and closes it afterwards. A
// connection has a deadline and a place in the port's lobby until serve admits it.
func (s *Server) accept(l net.Listener, serve func(conn net.Conn, leaveLobby func()) error) {
	s.tasks.Go(func() {
		var lobby auth.Lobby
		for {
			conn, err := l.Accept()
			if errors.Is(err, net.ErrClosed) {
				return
			} else if err != nil {
				s.refusals.acceptFailed(l.Addr(), err)
				time.Sleep(acceptRetryPause)
				continue
			}
			leave := lobby.Enter(conn, handshakeTimeout)
			s.tasks.Go(func() {
				defer leave()
				defer context.AfterFunc(s.ctx, func() { _ = conn.Close() })()
				err := serve(conn, leave)
				_ = conn.Close()
				level := hclog.Debug
				if err == nil || errors.Is(err, io.EOF) || errors.Is(err, net.ErrClosed) {
					level = hclog.Trace
				}
				s.log.Log(level, "connection ended", "from", conn.RemoteAddr(), "reason", err)
			})
		}
	})
}

// serveConn serves a connection to the client port.
func (s *Server) serveConn(raw net.Conn, leaveLobby func()) error {
	conn, who, err := s.node.Guard().Accept(raw)
	if errors.Is(err, auth.ErrRefused) {
		s.refusals.note("client", raw.RemoteAddr(), err)
	}
	if errors.Is(err, auth.ErrPlainText) {
		auth.Farewell(raw, control.Preamble{Versions: control.Supported, Secured: true}.Bytes())
	}
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close() }()

	channel, err := exchangePreambles(conn)
	if err != nil {
		return err
	}
	if channel == control.ChannelRelay {
		return s.serveRelay(conn, who, leaveLobby)
	}
	return s.serveChannel(channel, conn, who, leaveLobby)
}

// exchangePreambles agrees on a version, and returns what the connection is for.
func exchangePreambles(conn net.Conn) (control.Channel, error) {
	theirs, err := control.ReadPreamble(conn)
	if err == nil {
		_, err = control.Negotiate(control.Supported, theirs.Versions)
	}
	ours := control.Preamble{Channel: theirs.Channel, Versions: control.Supported}.Bytes()
	if errors.Is(err, control.ErrStranger) || errors.Is(err, control.ErrVersion) {
		auth.Farewell(conn, ours) // so that it can say what this port is
	} else if err == nil {
		_, err = conn.Write(ours)
	}
	return theirs.Channel, err
}

// serveChannel serves a connection that ends at this node.
func (s *Server) serveChannel(channel control.Channel, conn net.Conn, who auth.Identity, leaveLobby func()) error {
	switch channel {
	case control.ChannelControl:
		return s.serveControl(conn, who, leaveLobby)
	case control.ChannelVerbs:
		return s.serveVerbs(conn, leaveLobby)
	case control.ChannelSpare:
		return s.serveSpare(conn, leaveLobby)
	default:
		return fmt.Errorf("unknown channel %d", channel)
	}
}
