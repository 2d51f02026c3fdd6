// Package server runs a Quorlock node that clients can reach. A program may
// embed any number of them.
package server

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/quorlock/quorlock/cluster"
	"github.com/quorlock/quorlock/rpc/dflockd"
	"github.com/quorlock/quorlock/rpc/dlock"
	"github.com/quorlock/quorlock/rpc/httpapi"
	"github.com/quorlock/quorlock/rpc/internal/control"
	"github.com/quorlock/quorlock/rpc/memcache"
)

// Config describes a node and its ports.
type Config struct {
	// Node is the node's id, data folder, cluster port and peers. Start fills
	// in its ClientAddr.
	Node cluster.Config
	// Listen is the client port. The default is 127.0.0.1:21616.
	Listen string
	// Advertise is where clients reach Listen, if that differs.
	Advertise string

	// The front ends. Each is off unless it has an address.
	HTTP      httpapi.Config
	Dflockd   dflockd.Config
	Memcached memcache.Config
	Dlock     dlock.Config
}

// Server is a running node.
type Server struct {
	node *cluster.Node
	log  hclog.Logger
	addr string
	mux  control.Mux[*peer]

	ctx     context.Context // ends every listener and connection
	stop    context.CancelFunc
	tasks   sync.WaitGroup
	ring    string // the socket that hands out rings, if there is one
	tickets tickets
	peers   atomic.Int64

	frontEnds []frontEnd
}

// Start opens the node's ports and data folder, and returns without waiting
// for a leader.
func Start(cfg Config) (*Server, error) {
	if cfg.Listen == "" {
		cfg.Listen = "127.0.0.1:21616"
	}
	if cfg.Node.Logger == nil {
		cfg.Node.Logger = hclog.NewNullLogger()
	}
	s := &Server{log: cfg.Node.Logger, mux: methods()}
	s.ctx, s.stop = context.WithCancel(context.Background())
	if err := s.start(cfg); err != nil {
		_ = s.Close()
		return nil, err
	}
	return s, nil
}

func (s *Server) start(cfg Config) error {
	clients, err := s.listen("tcp", cfg.Listen)
	if err != nil {
		return fmt.Errorf("client address: %w", err)
	}
	if s.addr, err = cluster.Advertised(cfg.Advertise, clients.Addr()); err != nil {
		return err
	}
	cfg.Node.ClientAddr = s.addr
	if err := s.openFrontEnds(cfg); err != nil {
		return err
	}
	if http := s.FrontEndAddr("http"); http != nil && cfg.Node.HTTPAddr == "" {
		if cfg.Node.HTTPAddr, err = cluster.Advertised("", http); err != nil {
			return err
		}
	}
	if s.node, err = cluster.Start(cfg.Node); err != nil {
		return err
	}
	s.offerRings()
	s.accept(clients, s.serveConn)
	s.serveFrontEnds(clients.Addr())
	s.tasks.Go(func() {
		<-s.node.Done()
		s.stop()
	})
	s.log.Info("listening", "node", cfg.Node.ID, "clients", s.addr, "cluster", s.node.Addr())
	return nil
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

// handshakeTimeout bounds everything before a connection has been admitted.
const handshakeTimeout = 5 * time.Second

// accept serves each of a listener's connections, and closes it afterwards.
func (s *Server) accept(l net.Listener, serve func(net.Conn) error) {
	s.tasks.Go(func() {
		for {
			conn, err := l.Accept()
			if errors.Is(err, net.ErrClosed) {
				return
			} else if err != nil {
				s.log.Warn("cannot accept a connection", "error", err)
				time.Sleep(100 * time.Millisecond)
				continue
			}
			s.tasks.Go(func() {
				defer context.AfterFunc(s.ctx, func() { _ = conn.Close() })()
				_ = conn.SetDeadline(time.Now().Add(handshakeTimeout))
				err := serve(conn)
				_ = conn.Close()
				s.log.Trace("connection ended", "from", conn.RemoteAddr(), "reason", err)
			})
		}
	})
}

func (s *Server) serveConn(conn net.Conn) error {
	theirs, err := control.ReadPreamble(conn)
	if err != nil && !errors.Is(err, control.ErrStranger) {
		return err
	}
	// Even a stranger is told what this port is.
	if _, werr := conn.Write(control.Preamble{Channel: theirs.Channel, Versions: control.Supported}.Bytes()); err != nil || werr != nil {
		return errors.Join(err, werr)
	}
	if _, err := control.Negotiate(control.Supported, theirs.Versions); err != nil {
		return err
	}
	switch theirs.Channel {
	case control.ChannelControl:
		return s.serveControl(conn)
	case control.ChannelVerbs:
		return s.serveVerbs(conn)
	default:
		return fmt.Errorf("unknown channel %d", theirs.Channel)
	}
}

// Addr returns the address that the node gives to clients.
func (s *Server) Addr() string { return s.addr }

// Node returns the cluster member behind the server.
func (s *Server) Node() *cluster.Node { return s.node }

// Shutdown hands over leadership, if this node has it and another can take
// it, and then closes the server.
func (s *Server) Shutdown(ctx context.Context) error {
	if status := s.node.Status(); status.Leader == status.ID && len(status.Members) > 1 {
		if err := s.node.HandOver(ctx, ""); err != nil {
			s.log.Warn("stopping without a hand-over", "reason", err)
		}
	}
	return s.Close()
}

// Close stops the node at once, as a crash would. It stays a member of its cluster.
func (s *Server) Close() (err error) {
	if s.stop(); s.node != nil {
		err = s.node.Close()
	}
	s.tasks.Wait()
	return err
}
