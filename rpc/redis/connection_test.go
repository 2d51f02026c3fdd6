package redis_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/rpc/internal/gateway/gatewaytest"
	"github.com/quorlock/quorlock/rpc/redis"
)

func TestNothingIsServedBeforeAToken(t *testing.T) {
	c, _, _, key := start(t)
	addr := c.Attach(t, serve, gatewaytest.Admitting("secret"))
	a, b, large := dial(t, addr), dial(t, addr), dial(t, addr)
	for _, words := range [][]string{{"PING"}, {"GET", key}, {"EVAL", "return 1", "0"}, {"INFO"}, {"HELLO", "3"}} {
		a.expectError("NOAUTH", words...)
	}
	a.expectError("WRONGPASS", "AUTH", "guess")
	a.expectError("WRONGPASS", "HELLO", "3", "AUTH", "default", "guess")
	a.expect("+OK", "AUTH", "secret")
	a.expect("$-1", "GET", key)

	require.Contains(t, b.do("HELLO", "3", "AUTH", "anyone", "secret", "SETNAME", "worker"), "$proto :3")
	b.expect("_", "GET", key)
	b.expect("$worker", "CLIENT", "GETNAME")

	large.expectError("ERR Protocol error", "AUTH", strings.Repeat("x", 5000))
	large.ExpectEnd()
}

func TestAScopeBoundsEveryCommand(t *testing.T) {
	c, owner, _, key := start(t)
	owner.expect("+OK", "SET", key, "1")
	confined := dial(t, c.Attach(t, serve, gatewaytest.Admitting("", key+"other")))
	for _, command := range redis.KeyCommands() {
		tried := false
		for _, args := range [][]string{{key}, {key, "1"}, {key, "1", "1"}} {
			reply := confined.do(append([]string{command}, args...)...)
			if strings.HasPrefix(reply, "-ERR wrong number") {
				continue
			}
			tried = true
			require.Regexp(t, "^-NOPERM", reply, command)
			inScript := []string{"EVAL", "return redis.call(unpack(ARGV))", "0", command}
			confined.expectError("NOPERM", append(inScript, args...)...)
		}
		require.True(t, tried, command)
	}
	confined.expectError("NOPERM", "MSET", key+"other", "2", key, "2")
	owner.expect("*2 $1 $-1", "MGET", key, key+"other")
}

func TestWhatClientsOpenWith(t *testing.T) {
	_, a, _, key := start(t)
	a.expect("+OK", "CLIENT", "SETINFO", "lib-name", "test")
	a.expectError("ERR unknown subcommand", "CLIENT", "MAINT_NOTIFICATIONS", "on")
	require.Contains(t, a.do("INFO"), "\r\nredis_version:7.0.0\r\n")
	a.expect("$# Persistence\r\nloading:0\r\n", "INFO", "persistence")
	a.expect("+OK", "SET", key, "v")
	a.expect("+OK", "SELECT", "9")
	a.Send("GET " + key + "\r\n\r\nQUIT\r\nPING\r\n")
	require.Equal(t, "$v +OK", a.reply()+" "+a.reply())
	a.ExpectEnd()
}

func TestWhatFollowsARefusedMultiDoesNotRun(t *testing.T) {
	_, a, b, key := start(t)
	a.expectError("ERR unknown command 'MULTI'", "MULTI")
	a.Send(encode("MULTI") + encode("SET", key, "v") + encode("EXEC"))
	require.Contains(t, a.reply(), "unknown command")
	a.ExpectEnd()
	b.expect(":0", "EXISTS", key)
}

func TestAWebPageCannotSendCommands(t *testing.T) {
	_, a, b, key := start(t)
	a.Send("POST / HTTP/1.1\r\nHost: localhost\r\n\r\nSET " + key + " v\r\n")
	a.ExpectEnd()
	b.expect(":0", "EXISTS", key)
}
