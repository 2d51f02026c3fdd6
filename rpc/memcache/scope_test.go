package memcache_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/rpc/internal/gateway/gatewaytest"
	"github.com/quorlock/quorlock/rpc/memcache"
)

// confinedBeside stores an object, and returns a connection whose prefixes do not cover it.
func confinedBeside(t *testing.T) (confined conn, key string, checkUntouched func()) {
	c, owner, _, key := start(t)
	owner.expect(set(key, "424242"), "STORED")
	before := owner.converse("gets " + key)
	serve := gatewaytest.Bind(memcache.Serve, memcache.Config{})
	return dial(t, c.Attach(t, serve, gatewaytest.Admitting("", key+"other"))), key, func() {
		require.Equal(t, before, owner.converse("gets "+key))
		owner.expect("lock "+key, "OK")
	}
}

func TestAScopeBoundsEveryTextCommand(t *testing.T) {
	confined, key, checkUntouched := confinedBeside(t)
	const store, denied = " KEY 0 0 1\r\n1", "CLIENT_ERROR permission denied"
	cases := map[string]struct{ arguments, reply string }{
		"set": {store, denied}, "add": {store, denied}, "replace": {store, denied}, "append": {store, denied},
		"prepend": {store, denied}, "cas": {" KEY 0 0 1 1\r\n1", denied}, "delete": {" KEY", denied},
		"get": {" KEY", denied}, "gets": {" KEY", denied}, "gat": {" 1 KEY", denied}, "gats": {" 1 KEY", denied},
		"incr": {" KEY 1", denied}, "decr": {" KEY 1", denied}, "touch": {" KEY 1", denied}, "lock": {" KEY", denied},
		"unlock": {" KEY", "CLIENT_ERROR object is not locked or not found"},
		"keys":   {" KEY", "END"}, "flush_all": {"", "OK"},
	}
	nameless := []string{"unlock_all", "stats", "verbosity", "slabs", "version", "quit"}
	for _, command := range memcache.TextCommands() {
		c, ok := cases[command]
		if !ok {
			require.Contains(t, nameless, command, "a new command needs a case here")
			continue
		}
		confined.expect(command+strings.Replace(c.arguments, "KEY", key, 1), c.reply)
	}
	checkUntouched()
}

func TestAScopeBoundsEveryOpcode(t *testing.T) {
	confined, key, checkUntouched := confinedBeside(t)
	for op := range 256 {
		if op == opNoop || op == opLogin { // the first ends an exchange, and the second the connection
			continue
		}
		for _, extras := range []string{"", u32(0), u64(0), u64(1) + u64(0) + u32(0)} {
			for _, value := range []string{"", "1"} {
				for _, reply := range confined.exchange(packet{op: byte(op), extras: extras, key: key, value: value}) {
					listsNothing := op == opKeys && reply.key == ""
					if !listsNothing && op != opUnlockAll { // which ignores its key
						require.NotZero(t, reply.status, "opcode %#x succeeded", op)
					}
				}
			}
		}
	}
	checkUntouched()
}
