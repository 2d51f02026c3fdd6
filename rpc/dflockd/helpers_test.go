package dflockd_test

import (
	"context"
	"net"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/rpc/dflockd"
	"github.com/quorlock/quorlock/rpc/internal/gateway"
	"github.com/quorlock/quorlock/rpc/internal/gateway/gatewaytest"
	"github.com/quorlock/quorlock/rpc/server"
)

var suite = gatewaytest.Suite{FrontEnd: "dflockd", Configure: func(cfg *server.Config) { cfg.Dflockd.Listen = gatewaytest.AnyPort }}

func TestMain(m *testing.M) { suite.Main(m) }

func serve(cfg dflockd.Config) gatewaytest.Serve {
	return func(ctx context.Context, l net.Listener, env gateway.Env) error {
		return dflockd.Serve(ctx, l, env, cfg)
	}
}

type conn struct{ *gatewaytest.Wire }

func dial(t testing.TB, addr string) conn { return conn{gatewaytest.Dial(t, addr)} }

// start returns connections to two nodes of the shared cluster, and a fresh key.
func start(t *testing.T) (c gatewaytest.Cluster, a, b conn, key string) {
	t.Parallel()
	c = suite.Shared(t)
	return c, dial(t, c.Addr(0)), dial(t, c.Addr(1)), gatewaytest.Name(t)
}

func (c conn) send(command, key, argument string) {
	c.T.Helper()
	c.Send(command + "\n" + key + "\n" + argument + "\n")
}

func (c conn) expect(command, key, argument, reply string) {
	c.T.Helper()
	c.send(command, key, argument)
	require.Equal(c.T, reply, c.Line(), "%s %s %s", command, key, argument)
}

// grant reads a grant of the form "WORD TOKEN LEASE", and returns the token.
func (c conn) grant(word, lease string) string {
	c.T.Helper()
	line := c.Line()
	require.Regexp(c.T, "^"+word+" [0-9a-f]{32} "+lease+"$", line)
	return strings.Fields(line)[1]
}

// take sends a request that must be granted with the default lease.
func (c conn) take(command, key, argument string) string {
	c.T.Helper()
	c.send(command, key, argument)
	if strings.HasSuffix(command, "e") {
		return c.grant("acquired", "33")
	}
	return c.grant("ok", "33")
}

func fence(t *testing.T, token string) uint64 {
	n, err := strconv.ParseUint(token[:16], 16, 64)
	require.NoError(t, err)
	return n
}
