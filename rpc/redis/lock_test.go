package redis_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/internal/gateway/gatewaytest"
	"github.com/quorlock/quorlock/rpc/redis"
)

func TestAKeyIsAHeldLock(t *testing.T) {
	c, a, b, key := start(t)
	native := c.Client(t)
	a.expect("+OK", "SET", key, "mine", "NX", "PX", "60000")
	a.Hangup()
	b.expect("$-1", "SET", key, "other", "NX")
	_, err := native.TryLock(t.Context(), key, client.Shared())
	require.ErrorIs(t, err, client.ErrBusy)

	token := uint64(b.number("QUORLOCK.TOKEN", key, "mine"))
	b.expect("$-1", "QUORLOCK.TOKEN", key, "other")
	info, err := native.Inspect(t.Context(), key)
	require.NoError(t, err)
	require.Equal(t, []any{token, "mine"}, []any{info.Holders[0].Token, info.Holders[0].Label})
	valid, err := native.Validate(t.Context(), key, token)
	require.NoError(t, err)
	require.True(t, valid)

	next, err := native.Enqueue(t.Context(), key)
	require.NoError(t, err)
	b.expect(":0", "EVAL", unlock, "1", key, "other")
	b.expect(":1", "EVAL", unlock, "1", key, "mine")
	hold, err := next.Wait(t.Context())
	require.NoError(t, err)
	require.Greater(t, hold.Token(), token)
}

func TestOnlyANewHolderGetsANewToken(t *testing.T) {
	_, a, b, key := start(t)
	a.expect("+OK", "SET", key, "v")
	first := a.number("QUORLOCK.TOKEN", key, "v")
	b.expect(":1", "PEXPIRE", key, "60000")
	a.expect("+OK", "SET", key, "v", "XX", "EX", "60")
	require.Equal(t, first, b.number("QUORLOCK.TOKEN", key, "v"))

	b.expect("+OK", "SET", key, "w", "KEEPTTL")
	second := a.number("QUORLOCK.TOKEN", key, "w")
	require.Greater(t, second, first)

	const retake = "redis.call('del', KEYS[1]) redis.call('set', KEYS[1], 'w') " +
		"return redis.pcall('quorlock.token', KEYS[1], 'w')"
	a.expectError("ERR a key has its token only after", "EVAL", retake, "1", key)
	require.Greater(t, b.number("QUORLOCK.TOKEN", key, "w"), second)
}

func TestAnotherProtocolsLockCanBeSeenButNotChanged(t *testing.T) {
	c, a, _, key := start(t)
	hold, err := c.Client(t).Lock(t.Context(), key, client.Fast())
	require.NoError(t, err)
	const shown = "(held through another protocol)"
	a.expect("$-1", "SET", key, "v", "NX")
	a.expect(":0", "MSETNX", key+"free", "v", key, "v")
	a.expect(":1", "EXISTS", key, key+"free")
	a.expect("$"+shown, "GET", key)
	a.expect(":-1", "PTTL", key)
	a.expect("$-1", "QUORLOCK.TOKEN", key, shown)
	a.expect("$-1", "SET", key, "v", "IFEQ", shown)
	a.expect(":0", "DELIFEQ", key, shown)
	for _, words := range [][]string{
		{"SET", key, "v"}, {"SET", key, shown, "XX"}, {"MSET", key + "free", "v", key, "v"}, {"DEL", key},
		{"DELEX", key, "IFNE", "v"}, {"PEXPIRE", key, "1"}, {"EXPIRE", key, "0"}, {"EVAL", unlock, "1", key, shown},
	} {
		a.expectError("LOCKED", words...)
	}
	require.NoError(t, hold.Unlock(t.Context()))
	a.expect(":1", "MSETNX", key+"free", "v", key, "v")
}

func TestAnOperatorCanBreakAKey(t *testing.T) {
	c, a, _, key := start(t)
	a.expect(":1", "SETNX", key, "v")
	token := uint64(a.number("QUORLOCK.TOKEN", key, "v"))
	broken, err := c.Client(t).Break(t.Context(), key, 0)
	require.NoError(t, err)
	require.Equal(t, []uint64{token}, broken)
	a.expect(":0", "EVAL", unlock, "1", key, "v")
}

func TestAKeyExpiresButNotEarly(t *testing.T) {
	_, a, b, key := start(t)
	const ttl = 300 * time.Millisecond
	a.expect("+OK", "SET", key, "v", "EX", "3600")
	sent := time.Now()
	a.expect(":1", "PEXPIRE", key, fmt.Sprint(ttl.Milliseconds()))
	testkit.Eventually(t, "the key is free", func() bool { return b.do("SET", key, "w", "NX") == "+OK" })
	require.GreaterOrEqual(t, time.Since(sent), ttl)
}

// The node knows the key's deadline already, but not what time the leader has.
func TestARemainingTimeIsThatOfTheCall(t *testing.T) {
	_, a, _, key := start(t)
	a.expect("+OK", "SET", key, "v", "PX", "600000")
	set := time.Now()
	testkit.Eventually(t, "the remaining time falls", func() bool {
		passed := time.Since(set).Milliseconds()
		left := a.number("PTTL", key)
		require.LessOrEqual(t, left, 600000-passed)
		return left < 599950
	})
	const add = "return redis.call('pexpire', KEYS[1], redis.call('pttl', KEYS[1]) + 600000)"
	a.expect(":1", "EVAL", add, "1", key)
	require.InDelta(t, 1200000, a.number("PTTL", key), 60000)
}

func TestTheConditionalFormsOfLaterServers(t *testing.T) {
	_, a, b, key := start(t)
	a.expect("$-1", "SET", key, "1", "IFEQ", "")
	a.expect("+OK", "SET", key, "1", "IFNE", "1")
	b.expect("$-1", "SET", key, "2", "IFNE", "1")
	b.expect("$1", "SET", key, "2", "IFEQ", "0", "GET")
	b.expect("+OK", "SET", key, "2", "IFEQ", "1", "PX", "60000")
	a.expectError("ERR syntax", "SET", key, "3", "NX", "IFEQ", "2")
	a.expect(":0", "DELIFEQ", key, "1")
	a.expect(":0", "DELEX", key, "IFNE", "2")
	a.expectError("ERR syntax", "DELEX", key, "IFDEQ", "2")
	a.expectError("ERR wrong number", "DELEX", key, "IFEQ")
	a.expect(":1", "DELEX", key, "IFEQ", "2")
	b.expect(":0", "DELEX", key)
}

func TestTheLargestCommandFits(t *testing.T) {
	_, a, b, prefix := start(t)
	value, mset, names := strings.Repeat("v", 4096), []string{"MSET"}, []string(nil)
	for i := range 200 {
		names = append(names, fmt.Sprintf("%s%0*d", prefix, 512-len(prefix), i))
		mset = append(mset, names[i], value)
	}
	a.expect("+OK", mset...)
	b.expect("*200"+strings.Repeat(" $"+value, 200), append([]string{"MGET"}, names...)...)
	a.expectError("ERR a command or script may use 200 keys", append([]string{"DEL", prefix}, names...)...)
	a.expect(":200", append([]string{"DEL"}, names...)...)

	a.expectError("ERR a value is over", "SET", prefix, value+"v")
	a.expectError("ERR the name is 513", "GET", names[0]+"k")
	a.expectError("ERR the name is empty", "GET", "")
}

func TestFlushTouchesOnlyTheCallersKeys(t *testing.T) {
	c, a, _, prefix := start(t)
	native, mine := c.Client(t), prefix+"mine."
	_, err := native.Lock(t.Context(), mine+"saved", client.Saved("secret"+prefix), client.TTL(time.Hour))
	require.NoError(t, err)
	_, err = native.Put(t.Context(), mine+"value", []byte("v"))
	require.NoError(t, err)
	a.expect("+OK", "SET", prefix+"other", "v")
	const fill = "for i = 1, 150 do redis.call('set', ARGV[1] .. i, 'v') end"
	a.do("EVAL", fill, "0", mine+"a")
	a.do("EVAL", fill, "0", mine+"b")

	refusing := dial(t, c.Attach(t, gatewaytest.Bind(redis.Serve, redis.Config{NoFlush: true})))
	refusing.expectError("ERR flushing is turned off", "FLUSHALL")
	a.expect(":2", "EXISTS", mine+"a1", mine+"b99")

	dial(t, c.Attach(t, serve, gatewaytest.Admitting("", mine))).expect("+OK", "FLUSHDB", "ASYNC")
	held, _, err := native.List(t.Context(), prefix, "", 0)
	require.NoError(t, err)
	var left []string
	for _, info := range held {
		left = append(left, info.Name)
	}
	require.Equal(t, []string{mine + "saved", prefix + "other"}, left)
	_, err = native.Get(t.Context(), mine+"value")
	require.NoError(t, err)
}

func TestAnIdleCachedHoldIsRecalled(t *testing.T) {
	c, a, _, key := start(t)
	gatewaytest.Cache(t, c.Cluster, key)
	a.expect(":0", "EXISTS", key)
	gatewaytest.Cache(t, c.Cluster, key)
	a.expect("+OK", "SET", key, "mine", "NX")
}
