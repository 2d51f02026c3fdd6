package dflockd_test

import (
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/rpc/internal/gateway/gatewaytest"
	"github.com/quorlock/quorlock/rpc/server"
)

var suite = gatewaytest.Suite{FrontEnd: "dflockd", Configure: func(cfg *server.Config) { cfg.Dflockd.Listen = gatewaytest.AnyPort }}

func TestMain(m *testing.M) { suite.Main(m) }

type conn struct{ *gatewaytest.Wire }

func dial(t testing.TB, addr string) conn { return conn{gatewaytest.Dial(t, addr)} }

// start is suite.Pair, for connections that speak this protocol.
func start(t *testing.T) (gatewaytest.Cluster, conn, conn, string) {
	c, a, b, key := suite.Pair(t)
	return c, conn{a}, conn{b}, key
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
