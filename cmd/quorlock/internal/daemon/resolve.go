package daemon

import (
	"context"
	"errors"
	"net"
	"strings"
	"syscall"
	"time"

	"github.com/quorlock/quorlock/rpc/server"
)

// startOnceResolved waits for the names that the node is to listen on. An
// orchestrator may publish them, or move them, only after it has started the process.
func startOnceResolved(ctx context.Context, cfg server.Config) (*server.Server, error) {
	const triesPerWarning = int(resolveWarnEvery / resolveRetryEvery)
	for try := 0; ; try++ {
		s, err := server.Start(cfg)
		if !failedOnDNS(err, cfg) {
			return s, err
		}
		if try%triesPerWarning == 0 {
			cfg.Node.Logger.Warn("waiting for a name to resolve to this host, to listen on it", "error", err)
			notifySystemd(cfg.Node.Logger, "STATUS=waiting for a name to resolve to this host")
		}
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-time.After(resolveRetryEvery):
		}
	}
}

// failedOnDNS reports whether a start failed on a name that has no address, or another host's.
func failedOnDNS(err error, cfg server.Config) bool {
	if errors.As(err, new(*net.DNSError)) {
		return true
	}
	bind, ok := errors.AsType[*net.OpError](err)
	if !ok || bind.Addr == nil || !errors.Is(err, syscall.EADDRNOTAVAIL) {
		return false
	}
	ip, _, _ := net.SplitHostPort(bind.Addr.String())
	typed := []string{
		cfg.Listen, cfg.Node.Listen, cfg.HTTP.Listen, cfg.Dflockd.Listen, cfg.Memcached.Listen, cfg.Dlock.Listen,
		cfg.Redis.Listen,
	}
	return !strings.Contains(strings.ToLower(strings.Join(typed, " ")), ip)
}
