package main

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/quorlock/quorlock/cluster"
	"github.com/quorlock/quorlock/rpc/server"
)

// handOverTimeout bounds a leader's search for a successor when it is told to stop.
const handOverTimeout = 5 * time.Second

// serve runs a node until it fails or the process is told to stop.
func serve(ctx context.Context, cfg server.Config) error {
	stopping, restoreSignals := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
	defer restoreSignals()
	hangups := make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP) // for good, or one could end a hand-over
	s, err := startOnceResolved(stopping, cfg)
	if errors.Is(err, context.Canceled) {
		return nil
	} else if err != nil {
		return exitError{1, err}
	}
	go reloadOn(hangups, s.Node(), cfg.Node.Logger)
	go reportReadiness(stopping, s.Node(), cfg.Node.Logger)
	select {
	case <-s.Node().Done():
		return exitError{1, errors.Join(s.Node().Err(), s.Close())}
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
		r, pause := node.Readiness(ctx, time.Second), 50*time.Millisecond
		if r.Problem == "" {
			break
		}
		if r.HoldingOff {
			pause = min(max(r.HoldOff, pause), time.Second) // each test costs a commit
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
		_ = conn.SetWriteDeadline(time.Now().Add(time.Second))
		_, err = io.WriteString(conn, state)
		err = errors.Join(err, conn.Close())
	}
	if err != nil {
		log.Warn("cannot notify systemd", "error", err)
	}
}
