package server

import (
	"cmp"
	"context"
	"fmt"
	"net"

	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/dflockd"
	"github.com/quorlock/quorlock/rpc/dlock"
	"github.com/quorlock/quorlock/rpc/httpapi"
	"github.com/quorlock/quorlock/rpc/internal/budget"
	"github.com/quorlock/quorlock/rpc/internal/control"
	"github.com/quorlock/quorlock/rpc/internal/gateway"
	"github.com/quorlock/quorlock/rpc/memcache"
	"github.com/quorlock/quorlock/rpc/redis"
)

// frontEnd is a port that speaks another protocol.
type frontEnd struct {
	name      string
	addr      string
	serve     serveFunc
	tokenless bool // its usual clients have no way to show a token
	health    bool // it answers health checks, which may come in plain text

	listener net.Listener
	tls      bool
	open     bool // to anyone, although the node has credentials
}

type serveFunc func(context.Context, net.Listener, gateway.Env) error

// bind gives a front end's Serve its Config.
func bind[Config any](serve func(context.Context, net.Listener, gateway.Env, Config) error, cfg Config) serveFunc {
	return func(ctx context.Context, l net.Listener, env gateway.Env) error { return serve(ctx, l, env, cfg) }
}

// openFrontEnds binds the ports of the front ends that are turned on.
func (s *Server) openFrontEnds(cfg Config) (err error) {
	for _, f := range []frontEnd{
		{name: "http", health: true, addr: cfg.HTTP.Listen, serve: bind(httpapi.Serve, cfg.HTTP)},
		{name: "dflockd", addr: cfg.Dflockd.Listen, serve: bind(dflockd.Serve, cfg.Dflockd)},
		{name: "memcached", tokenless: true, addr: cfg.Memcached.Listen, serve: bind(memcache.Serve, cfg.Memcached)},
		{name: "dlock", tokenless: true, addr: cfg.Dlock.Listen, serve: bind(dlock.Serve, cfg.Dlock)},
		{name: "redis", addr: cfg.Redis.Listen, serve: bind(redis.Serve, cfg.Redis)},
	} {
		if f.addr == "" {
			continue
		}
		credentials := cfg.Node.Auth
		f.tls, f.open = credentials.CertFile != "", f.tokenless && credentials.Secured() && credentials.CAFile == ""
		if f.open && !cfg.Node.Insecure {
			return fmt.Errorf("%s clients show no token, so their port would let anyone in: "+
				"use client certificates (--tls-ca), or else --insecure", f.name)
		}
		if f.listener, err = s.listenTCP(cfg, f.addr); err != nil {
			return fmt.Errorf("%s address: %w", f.name, err)
		}
		s.frontEnds = append(s.frontEnds, f)
	}
	return nil
}

func (s *Server) serveFrontEnds(clients net.Addr) {
	inFlight := budget.New() // apart from the client port's, through which their requests go
	for _, f := range s.frontEnds {
		env := gateway.Env{
			Node: s.node, Budget: inFlight, Log: s.log.Named(f.name),
			Secured: s.node.Guard().Secured() && !f.open, TLS: f.tls,
			Client: client.Config{
				Servers: []string{clients.String()}, Lazy: true, Transport: client.TCP, Label: f.name + " front end",
				Dial: s.dialAsNode,
			},
			Authenticate: func(_ context.Context, conn net.Conn, token string) (gateway.Rights, error) {
				return s.authenticate(f, conn, token)
			},
		}
		s.log.Info("serving", "protocol", f.name, "address", f.listener.Addr())
		if f.open {
			s.log.Warn("this port authenticates nobody", "protocol", f.name)
		}
		l := s.guardFrontEnd(f)
		s.tasks.Go(func() {
			err := f.serve(s.ctx, l, env)
			_ = l.Close()
			if s.ctx.Err() == nil {
				s.fail(fmt.Errorf("the %s front end has stopped: %w", f.name, cmp.Or(err, net.ErrClosed)))
			}
		})
	}
}

func (s *Server) authenticate(f frontEnd, conn net.Conn, token string) (gateway.Rights, error) {
	if f.open {
		return gateway.Rights{Name: "anyone"}, nil
	}
	who, err := s.node.Guard().Authenticate(conn, token)
	if err != nil {
		if token != "" { // front ends ask without one first, to learn whether one is needed
			s.refusals.note(f.name, conn.RemoteAddr(), err)
		}
		return gateway.Rights{}, err
	}
	return gateway.RightsOf(who), nil
}

// dialAsNode gives a front end's client the node's own authority.
func (s *Server) dialAsNode(ctx context.Context, network, addr string) (net.Conn, error) {
	raw, err := (&net.Dialer{KeepAliveConfig: control.KeepAlive}).DialContext(ctx, network, addr)
	if err != nil {
		return nil, err
	}
	stop := context.AfterFunc(ctx, func() { _ = raw.Close() })
	defer stop()
	conn, err := s.node.Guard().Dial(raw, addr)
	if err != nil {
		_ = raw.Close()
	}
	return conn, err
}

// FrontEndAddr returns the bound address of the front end "http", "dflockd",
// "memcached", "dlock" or "redis", or nil if that is off.
func (s *Server) FrontEndAddr(name string) net.Addr {
	for _, f := range s.frontEnds {
		if f.name == name {
			return f.listener.Addr()
		}
	}
	return nil
}
