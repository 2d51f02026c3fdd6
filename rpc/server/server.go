// Package server runs a Quorlock node that clients can reach. A program may
// embed any number of them.
package server

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/go-hclog"

	"github.com/quorlock/quorlock/cluster"
	"github.com/quorlock/quorlock/rpc/dflockd"
	"github.com/quorlock/quorlock/rpc/dlock"
	"github.com/quorlock/quorlock/rpc/httpapi"
	"github.com/quorlock/quorlock/rpc/internal/budget"
	"github.com/quorlock/quorlock/rpc/internal/control"
	"github.com/quorlock/quorlock/rpc/memcache"
	"github.com/quorlock/quorlock/rpc/redis"
)

// Config describes a node and its ports.
type Config struct {
	// Node is the node's id, data folder, cluster port, peers and credentials.
	// Start fills in its ClientAddr.
	Node cluster.Config
	// Listen is the client port. The default is 127.0.0.1:21616.
	Listen string
	// Advertise is where clients reach Listen, if that differs.
	Advertise string
	// MaxConnections bounds the clients of each port. The default is 16384.
	MaxConnections int

	// The front ends. Each is off unless it has an address.
	HTTP      httpapi.Config
	Dflockd   dflockd.Config
	Memcached memcache.Config
	Dlock     dlock.Config
	Redis     redis.Config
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

	maxConnections int
	peers          connCount // control channels in use
	standbys       connCount // control channels and queue pairs that wait for a failover
	relays         connCount // connections that are passed on to another member
	load           control.Load
	refusals       refusalLog

	frontEnds []frontEnd
	failure   atomic.Pointer[error] // why the server stopped by itself
}

// Start opens the node's ports and data folder, and returns without waiting
// for a leader.
func Start(cfg Config) (*Server, error) {
	cfg, err := cfg.readAddresses()
	if err != nil {
		return nil, err
	}
	if cfg.Node.Logger == nil {
		cfg.Node.Logger = hclog.NewNullLogger()
	}
	if cfg.MaxConnections <= 0 {
		cfg.MaxConnections = 16384
	}
	s := &Server{log: cfg.Node.Logger, mux: methods(), maxConnections: cfg.MaxConnections}
	s.refusals.log, s.load.Bytes = s.log, budget.New()
	s.ctx, s.stop = context.WithCancel(context.Background())
	if err := s.start(cfg); err != nil {
		_ = s.Close()
		return nil, err
	}
	return s, nil
}

func (s *Server) start(cfg Config) error {
	clients, err := s.listenTCP(cfg, cfg.Listen)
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
	if http := s.FrontEndAddr("http"); http != nil {
		if cfg.Node.HTTPAddr, err = advertisedHTTP(cfg.Node.HTTPAddr, http); err != nil {
			return err
		}
	}
	if s.node, err = cluster.Start(cfg.Node); err != nil {
		return err
	}
	if err := s.node.Guard().Covers(s.addr); err != nil {
		s.log.Warn("clients that check this node's host will refuse it; "+
			"add the host to its certificate, or advertise another", "cause", err)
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

// fail stops the node, which would otherwise go on looking ready. Close returns the cause.
func (s *Server) fail(cause error) {
	s.log.Error("stopping", "cause", cause)
	s.failure.CompareAndSwap(nil, &cause)
	s.stop()
	if err := s.node.Close(); err != nil {
		s.log.Error("cannot close the node", "error", err)
	}
}

// Close stops the node at once, as a crash would. It stays a member of its cluster.
func (s *Server) Close() (err error) {
	s.stop()
	if s.node != nil {
		err = s.node.Close()
	}
	s.tasks.Wait()
	if cause := s.failure.Load(); cause != nil {
		return errors.Join(*cause, err)
	}
	return err
}
