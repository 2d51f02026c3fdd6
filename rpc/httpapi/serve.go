package httpapi

import (
	"context"
	"errors"
	"net"
	"net/http"
	"sync"

	"github.com/hashicorp/go-hclog"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/httpapi/internal/idempotent"
	"github.com/quorlock/quorlock/rpc/httpapi/internal/wire"
	"github.com/quorlock/quorlock/rpc/internal/control"
	"github.com/quorlock/quorlock/rpc/internal/gateway"
)

// Config describes the front end.
type Config struct {
	// Listen is its address. It is off if that is empty.
	Listen string
	// Hosts are DNS names by which a caller without a credential may address
	// the node. IP addresses, names without a dot and the node's own names need
	// no mention. "*" allows any, and so gives up the guard against DNS rebinding.
	Hosts []string
	// Profiler, if set, answers administrators under /debug/pprof/. This package
	// does not import net/http/pprof, which would add those pages to the default
	// mux of every program that embeds a node.
	Profiler http.Handler
}

// api is one node's front end.
type api struct {
	cfg      Config
	env      gateway.Env
	client   *client.Client
	holds    *idempotent.Holds
	requests *prometheus.CounterVec
}

type connKey struct{}

// Serve answers on l until ctx ends. Package server calls it.
func Serve(ctx context.Context, l net.Listener, env gateway.Env, cfg Config) (err error) {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	a := &api{cfg: cfg, env: env, requests: newRequestCounter()}
	// Each call is bounded by its context instead: see package idempotent.
	env.Client.Timeout = wire.MaxDuration
	if a.client, err = client.Dial(control.AsProxy(ctx), env.Client); err != nil {
		return err
	}
	a.holds = idempotent.New(ctx, a.client, env.Log, leaderTimeout)
	server := &http.Server{
		Handler:     a.handler(),
		BaseContext: func(net.Listener) context.Context { return ctx },
		ConnContext: func(ctx context.Context, c net.Conn) context.Context {
			return context.WithValue(ctx, connKey{}, c)
		},
		ReadHeaderTimeout: headerTimeout,
		ReadTimeout:       ioTimeout,
		IdleTimeout:       idleTimeout,
		MaxHeaderBytes:    64 << 10,
		ErrorLog:          env.Log.StandardLogger(&hclog.StandardLoggerOptions{ForceLevel: hclog.Warn}),
	}
	var closing sync.WaitGroup
	closing.Go(func() {
		<-ctx.Done()
		// Every request's context has ended: this gives the handlers time to write "unavailable".
		draining, cancel := context.WithTimeout(context.Background(), shutdownTimeout)
		defer cancel()
		_ = server.Shutdown(draining)
		_ = server.Close()
		_ = a.client.Close() // its holds are detached, and stay
	})
	err = server.Serve(l)
	stop()
	closing.Wait()
	a.holds.Close()
	if errors.Is(err, http.ErrServerClosed) {
		return nil
	}
	return err
}
