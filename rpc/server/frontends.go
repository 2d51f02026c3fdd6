package server

import (
	"context"
	"fmt"
	"net"

	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/dflockd"
	"github.com/quorlock/quorlock/rpc/dlock"
	"github.com/quorlock/quorlock/rpc/httpapi"
	"github.com/quorlock/quorlock/rpc/internal/gateway"
	"github.com/quorlock/quorlock/rpc/memcache"
)

// frontEnd is a port that speaks another protocol.
type frontEnd struct {
	name     string
	addr     string
	serve    func(net.Listener, gateway.Env) error
	listener net.Listener
}

// openFrontEnds binds the ports of the front ends that are turned on.
func (s *Server) openFrontEnds(cfg Config) (err error) {
	for _, f := range []frontEnd{
		{name: "http", addr: cfg.HTTP.Listen, serve: func(l net.Listener, env gateway.Env) error { return httpapi.Serve(s.ctx, l, env, cfg.HTTP) }},
		{name: "dflockd", addr: cfg.Dflockd.Listen, serve: func(l net.Listener, env gateway.Env) error { return dflockd.Serve(s.ctx, l, env, cfg.Dflockd) }},
		{name: "memcached", addr: cfg.Memcached.Listen, serve: func(l net.Listener, env gateway.Env) error { return memcache.Serve(s.ctx, l, env, cfg.Memcached) }},
		{name: "dlock", addr: cfg.Dlock.Listen, serve: func(l net.Listener, env gateway.Env) error { return dlock.Serve(s.ctx, l, env, cfg.Dlock) }},
	} {
		if f.addr == "" {
			continue
		}
		if f.listener, err = s.listen("tcp", f.addr); err != nil {
			return fmt.Errorf("%s address: %w", f.name, err)
		}
		s.frontEnds = append(s.frontEnds, f)
	}
	return nil
}

func (s *Server) serveFrontEnds(clients net.Addr) {
	for _, f := range s.frontEnds {
		env := gateway.Env{
			Node: s.node, Log: s.log.Named(f.name),
			Client: client.Config{Servers: []string{clients.String()}, Lazy: true, Transport: client.TCP, Label: f.name + " front end"},
			Authenticate: func(context.Context, net.Conn, string) (gateway.Grant, error) {
				return gateway.Grant{Admin: true}, nil
			},
		}
		s.log.Info("serving", "protocol", f.name, "address", f.listener.Addr())
		s.tasks.Go(func() {
			if err := f.serve(f.listener, env); err != nil && s.ctx.Err() == nil {
				env.Log.Error("stopped", "error", err)
			}
		})
	}
}

// FrontEndAddr returns the bound address of the front end "http", "dflockd",
// "memcached" or "dlock", or nil if that is off.
func (s *Server) FrontEndAddr(name string) net.Addr {
	for _, f := range s.frontEnds {
		if f.name == name {
			return f.listener.Addr()
		}
	}
	return nil
}
