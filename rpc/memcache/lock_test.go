package memcache_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/internal/gateway/gatewaytest"
	"github.com/quorlock/quorlock/rpc/memcache"
)

func TestOnlyTheHolderChangesALockedObject(t *testing.T) {
	_, a, b, k := start(t)
	a.expect("lock "+k, "NOT_FOUND")
	a.expect(set(k, "x"), "STORED")
	a.expect("lock "+k, "OK")
	a.expect("lock "+k, "LOCKED")
	for _, change := range []string{set(k, "y"), "add " + k + " 0 0 1\r\ny", "append " + k + " 0 0 1\r\ny",
		"cas " + k + " 0 0 1 0\r\ny", "incr " + k + " 1", "delete " + k} {
		b.expect(change, "LOCKED")
	}
	b.expect("unlock "+k, "CLIENT_ERROR object is not locked or not found")
	a.expect("append "+k+" 0 0 1\r\nz", "STORED")
	b.expectValue(k, "xz")
	a.expect("delete "+k, "DELETED")
	b.expect(set(k, "y"), "STORED")
	b.expect("lock "+k, "OK")
}

func TestLockAndGetThenReplaceAndUnlock(t *testing.T) {
	_, a, b, k := start(t)
	for _, quiet := range []byte{opLaG + 1, opLaGK + 1} {
		require.Equal(t, []packet{{op: quiet, status: 1, value: "Not found"}}, a.exchange(packet{op: quiet, key: k}))
	}
	cas := a.call(packet{op: opSet, key: k, extras: u32(9) + u32(0), value: "old"}).cas
	require.Equal(t, packet{op: opLaGK, opaque: 5, cas: cas, extras: u32(9), key: k, value: "old"},
		a.call(packet{op: opLaGK, opaque: 5, key: k}))

	replace := packet{op: opRaU, key: k, extras: u64(0), value: "new", cas: cas + 1}
	require.EqualValues(t, 0x11, b.call(replace).status)
	require.EqualValues(t, 0x02, a.call(replace).status)
	require.EqualValues(t, 0x10, b.call(packet{op: opLock, key: k}).status)
	replace.cas = cas
	require.Greater(t, a.call(replace).cas, cas)
	require.Equal(t, "new", b.call(packet{op: opLaG, key: k}).value)
	require.Empty(t, b.exchange(packet{op: opUnlock + 1, key: k}))
	require.Empty(t, a.exchange(packet{op: opLock + 1, key: k}))
}

func TestEveryWayToLetGo(t *testing.T) {
	for name, leave := range map[string]func(conn){
		"unlock_all": func(c conn) { c.expect("unlock_all", "OK") },
		"UnlockAll":  func(c conn) { c.call(packet{op: opUnlockAll}) },
		"quit":       func(c conn) { c.expect("quit"); c.ExpectEnd() },
		"hangup":     func(c conn) { c.Send("set half 0 0 9\r\nab"); c.Hangup() },
	} {
		t.Run(name, func(t *testing.T) {
			c, a, b, k := start(t)
			for _, key := range []string{k + "1", k + "2"} {
				a.expect(set(key, "x")+"\r\nlock "+key, "STORED", "OK")
			}
			leave(a)
			c.AwaitClaims(t, k+"1", 0, 0)
			c.AwaitClaims(t, k+"2", 0, 0)
			b.expectValue(k+"1", "x")
		})
	}
}

func TestALockedObjectExpiresOnlyWhenUnlocked(t *testing.T) {
	_, a, b, k := start(t)
	a.expect(set(k, "x")+"\r\nlock "+k+"\r\ntouch "+k+" 1", "STORED", "OK", "TOUCHED")
	a.expect("set "+k+"later 0 1 1\r\nx", "STORED")
	testkit.Eventually(t, "the later object expires", func() bool { return !b.has(k + "later") })
	b.expectValue(k, "x")
	a.expect("unlock "+k, "OK")
	b.expect("lock "+k, "NOT_FOUND")
}

func TestANameIsTheSameLockAndValueInTheGoClient(t *testing.T) {
	c, a, _, k := start(t)
	native, ctx := c.Client(t), t.Context()
	a.expect(set(k, "x")+"\r\nlock "+k, "STORED", "OK")
	_, err := native.TryLock(ctx, k)
	require.ErrorIs(t, err, client.ErrBusy)
	a.expect("unlock "+k, "OK")

	h, err := native.TryLock(ctx, k, client.WithValue())
	require.NoError(t, err)
	require.Equal(t, "x", string(h.Value().Data))
	a.expect("lock "+k+"\r\n"+set(k, "y"), "LOCKED", "LOCKED")
	require.NoError(t, h.Unlock(ctx, client.Replace([]byte("z"))))
	a.expectValue(k, "z")
}

func TestAFailoverIsOnlyADelay(t *testing.T) {
	t.Parallel()
	c := suite.Private(t)
	one, two := c.Followers(t)
	a, b := dial(t, one), dial(t, two)
	a.expect(set("k", "1")+"\r\nlock k", "STORED", "OK")

	c.KillLeader(t)
	b.expectValue("k", "1")
	b.expect("lock k", "LOCKED")
	a.expect("incr k 1\r\nunlock k", "2", "OK")
	b.expect("lock k", "OK")
}

func TestANodeThatIsCutOffClosesFirst(t *testing.T) {
	if testing.Short() {
		t.Skip("waits out real time")
	}
	t.Parallel()
	suite.Shared(t).CheckCutOff(t, gatewaytest.Bind(memcache.Serve, memcache.Config{}), func(w *gatewaytest.Wire, name string) {
		conn{w}.expect(set(name, "x")+"\r\nlock "+name, "STORED", "OK")
	})
}

func TestAnIdleCachedHoldIsRecalled(t *testing.T) {
	c, a, _, key := start(t)
	gatewaytest.Cache(t, c.Cluster, key)
	a.expect(set(key, "x"), "STORED")
	gatewaytest.Cache(t, c.Cluster, key)
	a.expect("lock "+key, "OK")
}
