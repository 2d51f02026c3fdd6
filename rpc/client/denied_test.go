package client_test

import (
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/clustertest"
	"github.com/quorlock/quorlock/rpc/server"
)

const (
	nodeToken = "node-0123456789abcdef"
	appToken  = "app-0123456789abcdef"
)

// guardedCluster has a token file for each node, by id, that admits appToken at first.
type guardedCluster struct {
	*clustertest.Cluster
	dir string
}

func startGuarded(t *testing.T) guardedCluster {
	t.Parallel()
	g := guardedCluster{dir: t.TempDir()}
	g.admitApp(t, true, "n1", "n2", "n3")
	g.Cluster = clustertest.Start(t, func(cfg *server.Config) { cfg.Node.Auth.TokenFile = filepath.Join(g.dir, cfg.Node.ID) })
	return g
}

func (g guardedCluster) admitApp(t *testing.T, admit bool, ids ...string) {
	lines := nodeToken + " role=node\n"
	if admit {
		lines += appToken + " role=client\n"
	}
	for _, id := range ids {
		require.NoError(t, os.WriteFile(filepath.Join(g.dir, id), []byte(lines), 0o600))
	}
}

// showing makes a client that would outwait the test, so that only a refusal ends its calls.
func showing(token string) func(*client.Config) {
	return func(cfg *client.Config) { cfg.Auth.Token, cfg.Timeout, cfg.SessionTTL = token, time.Hour, time.Hour }
}

func requireDenied(t *testing.T, err error, cause string) {
	t.Helper()
	require.ErrorIs(t, err, client.ErrDenied)
	require.NotErrorIs(t, err, client.ErrUnavailable)
	require.ErrorContains(t, err, cause)
}

func TestALazyClientIsDeniedAtOnce(t *testing.T) {
	g, ctx := startGuarded(t), bounded(t)
	for token, cause := range map[string]string{"a-guess-at-the-token": "wrong token", "": "speaks TLS"} {
		c := g.Client(t, showing(token), func(cfg *client.Config) { cfg.Lazy = true })
		_, err := c.Lock(ctx, "k")
		requireDenied(t, err, cause)
		_, err = c.Next(ctx, "k")
		requireDenied(t, err, cause)
		require.NoError(t, ctx.Err())
	}
}

func TestARevokedClientIsDeniedUntilItIsAdmittedAgain(t *testing.T) {
	skipIfShort(t)
	g, ctx := startGuarded(t), bounded(t)
	app, other := g.Client(t, showing(appToken)), g.Client(t, showing(nodeToken))
	kept, err := app.Lock(ctx, "kept")
	require.NoError(t, err)
	_, err = other.Lock(ctx, "awaited")
	require.NoError(t, err)
	ticket, err := app.Enqueue(ctx, "awaited")
	require.NoError(t, err)
	watcher, err := app.Watch(ctx, "quiet")
	require.NoError(t, err)

	g.admitApp(t, false, "n1", "n2", "n3")
	_, err = watcher.Next(ctx)
	requireDenied(t, err, "wrong token")
	_, err = ticket.Wait(ctx)
	requireDenied(t, err, "wrong token")
	require.NoError(t, ctx.Err())

	g.admitApp(t, true, "n1", "n2", "n3")
	testkit.Eventually(t, "the client has reconnected", func() bool { return app.Transport() != client.Automatic })
	require.NoError(t, kept.Unlock(ctx), "the session has lasted")
	testkit.Eventually(t, "the waiter has gone", func() bool {
		lock, err := other.Inspect(ctx, "awaited")
		return err == nil && lock.WaiterCount == 0
	})
}

func TestOneRefusingNodeIsOneNodeDown(t *testing.T) {
	skipIfShort(t)
	g, ctx := startGuarded(t), bounded(t)
	leader := g.Leader(t)
	g.admitApp(t, false, g.Server(leader).Node().Status().ID)
	probe := g.Client(t, showing(appToken), func(cfg *client.Config) { cfg.Lazy, cfg.ReadFrom = true, g.Addrs()[leader] })
	testkit.Eventually(t, "the node refuses the token", func() bool { _, err := probe.Status(ctx); return err != nil })

	app := g.Client(t, showing(appToken), func(cfg *client.Config) { cfg.Lazy, cfg.Timeout = true, time.Second })
	_, err := app.TryLock(ctx, "k")
	require.ErrorIs(t, err, client.ErrUnavailable)
	require.NotErrorIs(t, err, client.ErrDenied)
}

func TestAPortThatSaysNothingIsNamed(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	mute, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer func() { _ = mute.Close() }()
	_, err = client.Dial(bounded(t), client.Config{Servers: []string{mute.Addr().String()}, Timeout: 5 * time.Second})
	require.ErrorIs(t, err, client.ErrUnavailable)
	require.ErrorContains(t, err, "not its client port")
}
