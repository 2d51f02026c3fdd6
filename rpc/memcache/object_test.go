package memcache_test

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/rpc/internal/gateway"
	"github.com/quorlock/quorlock/rpc/internal/gateway/gatewaytest"
	"github.com/quorlock/quorlock/rpc/memcache"
	"github.com/quorlock/quorlock/rpc/server"
)

const mebibyte = 1 << 20

func TestIncrementsFromEveryNodeAllCountAndKeepTheExpiry(t *testing.T) {
	c, a, _, k := start(t)
	a.expect("set "+k+" 0 1000 1\r\n0", "STORED")
	stored := time.Now()
	var counters []conn
	for i := range 6 {
		counters = append(counters, dial(t, c.Addr(i%3)))
		counters[i].Send(strings.Repeat("incr "+k+" 1\r\n", 10))
	}
	seen := make(map[string]bool)
	for _, counter := range counters {
		for range 10 {
			seen[counter.Line()] = true
		}
	}
	require.Len(t, seen, 60)
	a.expectValue(k, "60")
	v, err := c.Client(t).Get(t.Context(), k)
	require.NoError(t, err)
	require.WithinDuration(t, stored.Add(1000*time.Second), v.Expires, gatewaytest.Timeout)

	a.expect("decr "+k+" 61\r\nincr "+k+" 18446744073709551615\r\nincr "+k+" 2", "0", "18446744073709551615", "1")
}

func TestPipelinedReadsSeeEveryEarlierWrite(t *testing.T) {
	_, a, b, k := start(t)
	a.expect("get "+k+"\r\n"+set(k, "1")+"\r\nget "+k, "END", "STORED", "VALUE "+k+" 0 1", "1", "END")
	// The second get is unfinished until the other node has answered a write.
	a.Send("get " + k + "\r\nget ")
	require.Equal(t, []string{"VALUE " + k + " 0 1", "1", "END"}, []string{a.Line(), a.Line(), a.Line()})
	b.expect(set(k, "2"), "STORED")
	a.expect(k, "VALUE "+k+" 0 1", "2", "END")
}

func TestSizeLimitsAndTheQuota(t *testing.T) {
	t.Parallel()
	follower, _ := suite.Private(t, func(cfg *server.Config) { cfg.Node.Limits.ValueBytes = 3 * mebibyte / 2 }).Followers(t)
	a, largest := dial(t, follower), strings.Repeat("x", mebibyte)
	a.expect(set("k", largest), "STORED")
	a.expect(set("k", largest+"x"), "SERVER_ERROR object too large for cache")
	a.expect("append k 0 0 1\r\nx", "SERVER_ERROR object too large for cache")
	require.EqualValues(t, 0x03, a.call(packet{op: opSet, key: "k", extras: u64(0), value: largest + "x"}).status)

	a.expect(set("more", largest),
		"SERVER_ERROR out of memory storing object: limit reached: values would exceed their quota of 1572864 bytes")
	require.EqualValues(t, 0x82, a.call(packet{op: opSet, key: "more", extras: u64(0), value: largest}).status)
	require.True(t, a.call(packet{op: opGet, key: "k"}).value == largest)
	a.expect("delete k\r\n"+set("more", largest), "DELETED", "STORED")
}

func TestAStalledReaderHoldsUpNobody(t *testing.T) {
	c, a, _, k := start(t)
	a.expect(set(k, strings.Repeat("x", 100_000)), "STORED")
	a.expect("get" + strings.Repeat(" "+k, 1000))
	b := dial(t, c.Addr(0))
	b.expect("lock "+k+"\r\n"+set(k, "y"), "OK", "STORED")
	b.expectValue(k, "y")
}

func TestTheHTTPFrontEndsReceiptsAreNotObjects(t *testing.T) {
	c, _, _, k := start(t)
	k = gateway.HTTPPrefix + k
	a := dial(t, c.Attach(t, gatewaytest.Bind(memcache.Serve, memcache.Config{}), gatewaytest.Admitting("", k)))
	a.expect(set(k, "x")+"\r\nkeys\r\nflush_all", "STORED", "END", "OK")
	a.expectValue(k, "x")
}

func TestFlushSparesLockedObjectsAndOtherPrefixes(t *testing.T) {
	c, outsider, _, k := start(t)
	a := dial(t, c.Attach(t, gatewaytest.Bind(memcache.Serve, memcache.Config{}), gatewaytest.Admitting("", k+"in", k+"in1")))
	outsider.expect(set(k+"out", "x"), "STORED")
	a.expect(set(k+"in1", "x")+"\r\n"+set(k+"in2", "x")+"\r\nlock "+k+"in2", "STORED", "STORED", "OK")
	a.expect("keys", "VALUE "+k+"in1", "VALUE "+k+"in2", "END")
	a.expect("flush_all", "OK")
	outsider.expect("keys "+k, "VALUE "+k+"in2", "VALUE "+k+"out", "END")

	asked := time.Now()
	a.expect("unlock_all\r\nflush_all 1", "OK", "OK")
	testkit.Eventually(t, "the delayed flush runs", func() bool { return !a.has(k + "in2") })
	require.GreaterOrEqual(t, time.Since(asked), time.Second)
	require.Equal(t, []packet{{op: opKeys, key: k + "out"}, {op: opKeys}}, outsider.exchange(packet{op: opKeys, key: k}))

	dial(t, c.Attach(t, gatewaytest.Bind(memcache.Serve, memcache.Config{NoFlush: true}))).expect("flush_all",
		"CLIENT_ERROR flush_all not allowed")
	outsider.expectValue(k+"out", "x")
}

func TestStats(t *testing.T) {
	c, _, _, k := start(t)
	a := dial(t, c.Attach(t, gatewaytest.Bind(memcache.Serve, memcache.Config{})))
	a.expect(set(k, "x")+"\r\nget missing", "STORED", "END")
	require.Subset(t, a.converse("stats"),
		[]string{"STAT curr_connections 1", "STAT cmd_set 1", "STAT get_misses 1", "STAT get_hits 0", "END"})
	require.Contains(t, a.exchange(packet{op: opStat, key: "settings"}), packet{op: opStat, key: "locking", value: "on"})
}

func TestBadInput(t *testing.T) {
	c, a, b, k := start(t)
	a.expect(set(k, "x"), "STORED")
	a.expect(set(strings.Repeat("k", 251), "delete "+k), "CLIENT_ERROR bad command line format")
	require.EqualValues(t, 0x04, a.call(packet{op: opGet, key: strings.Repeat("k", 251)}).status)
	short := []byte(packet{op: opGet, key: "k"}.encode())
	short[3] = 200 // a key longer than the body
	a.Send(string(short))
	require.EqualValues(t, 0x04, a.packet().status)
	a.expect("lock "+k, "OK")

	a.Send(strings.Repeat("x", 256<<10+1))
	require.Equal(t, "CLIENT_ERROR line too long", a.Line())
	a.ExpectEnd()
	c.AwaitClaims(t, k, 0, 0)

	browser := dial(t, c.Addr(0))
	browser.expect("POST / HTTP/1.1\r\nHost: localhost\r\n\r\ndelete " + k)
	browser.ExpectEnd()
	b.expectValue(k, "x")

	huge := []byte(packet{op: opSet}.encode())
	huge[8] = 0xff
	b.Send(string(huge))
	require.EqualValues(t, 0x03, b.packet().status)
	b.ExpectEnd()
}

func TestCredentials(t *testing.T) {
	c, outsider, _, k := start(t)
	outsider.expect(set(k, "x"), "STORED")
	addr := c.Attach(t, gatewaytest.Bind(memcache.Serve, memcache.Config{}), gatewaytest.Admitting("sesame", k+"in"))
	for request, reply := range map[string]string{"get " + k: "CLIENT_ERROR unauthenticated",
		set("auth", "me wrong"): "CLIENT_ERROR authentication failure"} {
		stranger := dial(t, addr)
		stranger.expect(request, reply)
		stranger.ExpectEnd()
	}
	for _, request := range []packet{{op: opGetQ, key: k}, {op: opLogin, key: "PLAIN", value: "\x00me\x00wrong"}} {
		stranger := dial(t, addr)
		require.EqualValues(t, 0x20, stranger.call(request).status)
		stranger.ExpectEnd()
	}

	a, b := dial(t, addr), dial(t, addr)
	a.expect(set("auth", "me sesame")+"\r\n"+set(k+"in", "y"), "STORED", "STORED")
	for _, denied := range []string{"get " + k, set(k, "y"), "lock " + k, "delete " + k, "touch " + k + " 1", "incr " + k + " 1"} {
		a.expect(denied, "CLIENT_ERROR permission denied")
	}
	require.Equal(t, "PLAIN", b.call(packet{op: opMechanisms}).value)
	require.Zero(t, b.call(packet{op: opLogin, key: "PLAIN", value: "\x00me\x00sesame"}).status)
	b.expectValue(k+"in", "y")
	require.EqualValues(t, 0x20, b.call(packet{op: opLaG, key: k}).status)
}
