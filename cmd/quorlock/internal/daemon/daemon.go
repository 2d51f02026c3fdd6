// Package daemon runs one node as a service: it starts the node, handles
// signals, and tells systemd when the node is ready.
package daemon

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/KimMachineGun/automemlimit/memlimit"
	"github.com/hashicorp/go-hclog"

	"github.com/quorlock/quorlock/cluster"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/exit"
	"github.com/quorlock/quorlock/rpc/server"
)

const (
	// handOverTimeout bounds a leader's search for a successor when it is told to stop.
	handOverTimeout = 5 * time.Second
	// readinessTimeout bounds one readiness check.
	readinessTimeout = time.Second
	// The pause between readiness checks. It is longer during a hold-off, when each check costs a commit.
	minReadinessPause, maxReadinessPause = 50 * time.Millisecond, time.Second
	// notifyTimeout bounds a write to systemd's socket.
	notifyTimeout = time.Second
	// How often to try to listen on a name that does not resolve to this host, and to warn of it.
	resolveRetryEvery, resolveWarnEvery = time.Second, 30 * time.Second
)

// Run runs a node until it fails or the process is told to stop.
func Run(ctx context.Context, cfg server.Config) error {
	relaxTimers()
	if _, err := memlimit.Set(); err != nil { // GOMEMLIMIT, from the cgroup's limit
		cfg.Node.Logger.Debug("cannot read a memory limit", "error", err)
	}
	stopping, restoreSignals := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
	defer restoreSignals()
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP) // never undone, or a SIGHUP could kill the node during its hand-over
	s, err := startOnceResolved(stopping, cfg)
	if errors.Is(err, context.Canceled) {
		return nil
	} else if err != nil {
		return exit.With(exit.NodeFailed, err)
	}
	go reloadOn(hangups, s.Node(), cfg.Node.Logger)
	go reportReadiness(stopping, s.Node(), cfg.Node.Logger)
	select {
	case <-s.Node().Done():
		return exit.With(exit.NodeFailed, errors.Join(s.Node().Err(), s.Close()))
	case <-stopping.Done():
	}
	restoreSignals() // a second signal ends the process at once
	cfg.Node.Logger.Info("stopping")
	notifySystemd(cfg.Node.Logger, "STOPPING=1")
	ctx, cancel := context.WithTimeout(ctx, handOverTimeout)
	defer cancel()
	return s.Shutdown(ctx)
}

// reloadOn reads the credentials at each signal, as the hooks of tools that renew certificates expect.
func reloadOn(signals <-chan os.Signal, node *cluster.Node, log hclog.Logger) {
	for range signals {
		guard := node.Guard()
		switch err := guard.Reload(); {
		case err != nil:
			log.Warn("got SIGHUP, but cannot reload a credential; keeping the old one", "error", err)
		case guard.Secured():
			log.Info("got SIGHUP, and read the credentials again")
		default:
			log.Info("got SIGHUP, and has no credentials to read again")
		}
	}
}

// reportReadiness says when the node first has a leader and has caught up,
// which is when it is safe to restart the next one.
func reportReadiness(ctx context.Context, node *cluster.Node, log hclog.Logger) {
	notifySystemd(log, "STATUS=waiting for a leader, and to catch up with it")
	for {
		r, pause := node.Readiness(ctx, readinessTimeout), minReadinessPause
		if r.Problem == "" {
			break
		}
		if r.HoldingOff {
			pause = min(max(r.HoldOff, pause), maxReadinessPause)
			notifySystemd(log, "STATUS="+r.Problem)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
	}
	log.Info("ready")
	notifySystemd(log, "READY=1\nSTATUS=")
}

// notifySystemd speaks sd_notify's protocol, if a service manager is listening.
func notifySystemd(log hclog.Logger, state string) {
	socket := os.Getenv("NOTIFY_SOCKET")
	if socket == "" {
		return
	}
	conn, err := net.Dial("unixgram", socket)
	if err == nil {
		_ = conn.SetWriteDeadline(time.Now().Add(notifyTimeout))
		_, err = io.WriteString(conn, state)
		err = errors.Join(err, conn.Close())
	}
	if err != nil {
		log.Warn("cannot notify systemd", "error", err)
	}
}
