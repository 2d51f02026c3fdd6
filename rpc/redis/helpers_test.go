package redis_test

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/rpc/internal/gateway/gatewaytest"
	"github.com/quorlock/quorlock/rpc/redis"
	"github.com/quorlock/quorlock/rpc/server"
)

var suite = gatewaytest.Suite{
	FrontEnd: "redis", Configure: func(cfg *server.Config) { cfg.Redis.Listen = gatewaytest.AnyPort },
}

func TestMain(m *testing.M) { suite.Main(m) }

var serve = gatewaytest.Bind(redis.Serve, redis.Config{})

const unlock = "if redis.call('get', KEYS[1]) == ARGV[1] then return redis.call('del', KEYS[1]) else return 0 end"

type conn struct{ *gatewaytest.Wire }

func dial(t testing.TB, addr string) conn { return conn{gatewaytest.Dial(t, addr)} }

// start is suite.Pair, for connections that speak this protocol.
func start(t *testing.T) (gatewaytest.Cluster, conn, conn, string) {
	c, a, b, key := suite.Pair(t)
	return c, conn{a}, conn{b}, key
}

func encode(words ...string) string {
	var out strings.Builder
	fmt.Fprintf(&out, "*%d\r\n", len(words))
	for _, word := range words {
		fmt.Fprintf(&out, "$%d\r\n%s\r\n", len(word), word)
	}
	return out.String()
}

// reply reads one as it is on the wire, but with a string's text in place of its
// length, and blanks between an aggregate's parts.
func (c conn) reply() string {
	c.T.Helper()
	line := c.Line()
	n, _ := strconv.Atoi(line[1:])
	switch line[0] {
	case '$', '=':
		if n >= 0 {
			return line[:1] + c.Bytes(n + 2)[:n]
		}
	case '%':
		n *= 2
		fallthrough
	case '*', '~':
		for range n {
			line += " " + c.reply()
		}
	}
	return line
}

func (c conn) do(words ...string) string {
	c.T.Helper()
	c.Send(encode(words...))
	return c.reply()
}

func (c conn) expect(reply string, words ...string) {
	c.T.Helper()
	require.Equal(c.T, reply, c.do(words...), "%.100q", words)
}

// expectError checks how an error begins.
func (c conn) expectError(begins string, words ...string) {
	c.T.Helper()
	reply := c.do(words...)
	require.True(c.T, strings.HasPrefix(reply, "-"+begins), "%.100q: %s", words, reply)
}

// number returns a reply that is an integer, or a string of one.
func (c conn) number(words ...string) int64 {
	c.T.Helper()
	reply := c.do(words...)
	n, err := strconv.ParseInt(reply[1:], 10, 64)
	require.NoError(c.T, err, reply)
	return n
}
