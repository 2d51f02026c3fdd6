package dflockd_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/dflockd"
	"github.com/quorlock/quorlock/rpc/internal/gateway/gatewaytest"
	"github.com/quorlock/quorlock/rpc/server"
)

func TestLockRenewRelease(t *testing.T) {
	_, a, b, key := start(t)
	first := a.take("l", key, "0")
	a.expect("l", key, "0", "timeout")
	b.expect("l", key, "1", "timeout")
	a.expect("n", key, first+" 60", "ok 60")
	a.expect("n", key, first, "ok 33")
	a.expect("r", key, first, "ok")
	a.expect("r", key, first, "error")
	a.expect("n", key, first, "error")
	require.Greater(t, fence(t, b.take("l", key, "0")), fence(t, first))
}

func TestTheWholeTokenIsAuthorityOnAnyNode(t *testing.T) {
	_, a, b, key := start(t)
	mine, other := a.take("sl", key, "0 2"), a.take("sl", key, "0 2")
	for _, c := range []conn{a, b} {
		for _, command := range []string{"sn", "sr"} {
			c.expect(command, key, other[:16]+mine[16:], "error")
			c.expect(command, key, mine[:16]+strings.Repeat("0", 16), "error")
			c.expect(command, key+"x", mine, "error")
		}
		c.expect("r", key, mine, "error")
	}
	b.expect("sn", key, mine+" 50", "ok 50")
	b.expect("sr", key, mine, "ok")
	a.expect("sn", key, mine, "error")
	a.expect("sn", key, other, "ok 33")
}

func TestANameIsTheSameLockInTheGoClient(t *testing.T) {
	c, a, _, key := start(t)
	native, ctx := c.Client(t), t.Context()
	token := a.take("l", key, "0")
	_, err := native.TryLock(ctx, key)
	require.ErrorIs(t, err, client.ErrBusy)
	valid, err := native.Validate(ctx, key, fence(t, token))
	require.NoError(t, err)
	require.True(t, valid)

	_, err = native.TryLock(ctx, key+" semaphore", client.Limit(1))
	require.NoError(t, err)
	a.expect("sl", key, "0 1", "timeout")
}

func TestALeaseEndsSilentlyAndNeverEarly(t *testing.T) {
	_, a, b, key := start(t)
	asked := time.Now()
	a.send("l", key, "0 2")
	token := a.grant("ok", "2")
	b.take("l", key, "30")
	require.GreaterOrEqual(t, time.Since(asked), 2*time.Second)
	a.expect("n", key, token, "error")
}

func TestRenewingFromAnotherNodeOutlastsTheFirstLease(t *testing.T) {
	_, a, b, key := start(t)
	a.send("l", key, "0 3")
	token := a.grant("ok", "3")
	b.expect("n", key, token+" 60", "ok 60")
	b.expect("l", key, "4", "timeout")
	a.expect("r", key, token, "ok")
}

func TestEnqueueAndWait(t *testing.T) {
	c, a, b, key := start(t)
	a.expect("w", key, "0", "error_not_enqueued")
	token := a.take("e", key, "")
	a.expect("e", key, "", "error_already_enqueued")
	require.Equal(t, token, a.take("w", key, "0"))
	a.expect("w", key, "0", "error_not_enqueued")

	b.expect("e", key, "", "queued")
	b.expect("e", key, "", "error_already_enqueued")
	b.expect("w", key, "0", "timeout")
	c.AwaitClaims(t, key, 1, 0)

	b.expect("e", key, "40", "queued")
	a.expect("e", key, "", "queued")
	a.expect("r", key, token, "ok")
	b.send("w", key, "30")
	b.expect("r", key, b.grant("ok", "40"), "ok")
	a.take("w", key, "30")
}

func TestTheEndOfAGrantDropsItsRecord(t *testing.T) {
	c, a, b, key := start(t)
	a.expect("r", key, a.take("e", key, ""), "ok")
	a.expect("w", key, "0", "error_not_enqueued")
	a.expect("r", key, a.take("e", key, ""), "ok")
	token := a.take("e", key, "")

	b.expect("e", key, "1", "queued")
	a.expect("r", key, token, "ok")
	c.AwaitClaims(t, key, 0, 0)
	b.expect("w", key, "30", "error_lease_expired")
}

func TestSemaphores(t *testing.T) {
	_, a, b, key := start(t)
	a.take("l", key, "0") // the lock of that key is another thing
	first := a.take("sl", key, "0 2")
	b.take("se", key, "2")
	b.expect("sl", key, "0 3", "error_limit_mismatch")
	a.expect("se", key, "3", "error_limit_mismatch")
	b.expect("sl", key, "0 2", "timeout")
	a.expect("se", key, "2", "queued")
	a.expect("sr", key, first, "ok")
	require.NotEqual(t, first, a.take("sw", key, "30"))
}

func TestDisconnectingWhileBlockedFreesEverything(t *testing.T) {
	for _, blocked := range []string{"l", "w"} {
		t.Run(blocked, func(t *testing.T) {
			c, a, b, key := start(t)
			b.take("l", key+"busy", "0")
			b.take("l", key+"queued", "0")
			a.send("l", key, "0 600")
			a.grant("ok", "600")
			a.expect("e", key+"queued", "", "queued")
			if blocked == "w" {
				a.expect("e", key+"busy", "", "queued")
			}
			a.send(blocked, key+"busy", "600")
			a.Send(strings.Repeat("ping\n_\n\n", 2000))
			c.AwaitClaims(t, key+"busy", 1, 1)
			a.Hangup()
			c.AwaitClaims(t, key, 0, 0)
			c.AwaitClaims(t, key+"busy", 1, 0)
			c.AwaitClaims(t, key+"queued", 1, 0)
		})
	}
}

func TestPipeliningKeepsOrderBehindAWait(t *testing.T) {
	_, a, b, key := start(t)
	b.take("l", key, "0")
	const pairs = 1000
	a.Send("l\n" + key + "\n1\n" + strings.Repeat("ping\n_\n\nw\nk\n0\n", pairs))
	require.Equal(t, "timeout", a.Line())
	for range pairs {
		require.Equal(t, "ok", a.Line())
		require.Equal(t, "error_not_enqueued", a.Line())
	}
}

func TestKeepOnDisconnect(t *testing.T) {
	c, _, b, key := start(t)
	a := dial(t, c.Attach(t, gatewaytest.Bind(dflockd.Serve,
		dflockd.Config{KeepOnDisconnect: true, DefaultLease: 59500 * time.Millisecond})))
	a.send("l", key, "0")
	token := a.grant("ok", "60")
	a.expect("e", key, "", "queued")
	a.Hangup()
	c.AwaitClaims(t, key, 1, 0)
	b.expect("l", key, "1", "timeout")
	b.expect("n", key, token, "ok 33")
	b.expect("r", key, token, "ok")
	b.take("l", key, "0")
}

func TestStats(t *testing.T) {
	c, _, b, key := start(t)
	b.take("l", "out-of-scope-"+key, "0")
	a := dial(t, c.Attach(t, gatewaytest.Bind(dflockd.Serve, dflockd.Config{}), gatewaytest.Admitting("", key)))
	const empty = `"idle_locks":[],"idle_semaphores":[]`
	a.expect("stats", "", "", `ok {"connections":1,"locks":[],"semaphores":[],`+empty+`,"signal_channels":[]}`)

	a.take("l", key, "0")
	b.expect("e", key, "", "queued")
	a.take("sl", key, "0 3")
	b.take("sl", key, "0 3")
	b.expect("listen", key+">", "g", "ok")
	a.send("stats", "_", "")
	line := strings.TrimPrefix(a.Line(), "ok ")
	var got struct {
		Locks []struct {
			Left float64 `json:"lease_expires_in_s"`
		}
	}
	require.NoError(t, json.Unmarshal([]byte(line), &got))
	require.InDelta(t, 23, got.Locks[0].Left, 10)
	require.JSONEq(t, fmt.Sprintf(`{"connections":1, %s,
		"locks":[{"key":%[2]q,"owner_conn_id":1,"lease_expires_in_s":%[3]v,"waiters":1}],
		"semaphores":[{"key":%[2]q,"limit":3,"holders":2,"waiters":0}],
		"signal_channels":[{"pattern":"%[2]s>","group":"g","listeners":1}]}`, empty, key, got.Locks[0].Left), line)
}

func TestAFailoverIsOnlyADelay(t *testing.T) {
	t.Parallel()
	c := suite.Private(t, func(cfg *server.Config) { cfg.Node.Limits.Waiters, cfg.Node.Limits.Claims = 1, 3 })
	one, two := c.Followers(t)
	a, b := dial(t, one), dial(t, two)
	token := a.take("l", "k", "0")
	a.expect("listen", "news", "", "ok")
	b.send("l", "k", "60")
	c.AwaitClaims(t, "k", 1, 1)

	c.KillLeader(t)
	a.expect("n", "k", token, "ok 33")
	a.expect("l", "k", "0", "timeout")
	a.expect("e", "k", "", "error_max_waiters")
	a.take("l", "third", "0")
	a.expect("l", "fourth", "0", "error_max_locks")
	a.expect("r", "k", token, "ok")
	require.Greater(t, fence(t, b.grant("ok", "33")), fence(t, token))
	b.expect("signal", "news", "still here", "ok 1")
	require.Equal(t, "sig news still here", a.Line())
}

func TestANodeThatIsCutOffClosesFirst(t *testing.T) {
	t.Parallel()
	suite.Shared(t).CheckCutOff(t, gatewaytest.Bind(dflockd.Serve, dflockd.Config{}),
		func(w *gatewaytest.Wire, name string) { conn{w}.take("l", name, "0") })
}

func TestAnIdleCachedHoldIsRecalled(t *testing.T) {
	c, a, _, key := start(t)
	gatewaytest.Cache(t, c.Cluster, key)
	a.take("l", key, "0")
}
