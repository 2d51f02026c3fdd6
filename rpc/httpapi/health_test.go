package httpapi_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/clustertest"
	"github.com/quorlock/quorlock/rpc/server"
)

const holdOffWords = "grants nothing until leases from before a failover or a recovery have run out"

// startHoldingOff returns a cluster whose leader has died with an hour's lease, and the two survivors.
func startHoldingOff(t *testing.T) (cl *clustertest.Cluster, survivors []int) {
	cl = clustertest.Start(t, withHTTP, func(cfg *server.Config) { cfg.Node.Lease = time.Hour })
	c, leader := cl.Client(t), cl.Leader(t)
	_, err := c.Lock(t.Context(), "takes the lease", client.Fast())
	require.NoError(t, err)
	_, err = c.Lock(t.Context(), "commits that")
	require.NoError(t, err)
	cl.Kill(leader)
	testkit.Eventually(t, "a hold-off", func() bool { return c.HoldOff() > time.Minute })
	return cl, []int{(leader + 1) % 3, (leader + 2) % 3}
}

func TestEveryRouteTellsOfAHoldOff(t *testing.T) {
	t.Parallel()
	cl, survivors := startHoldingOff(t)
	for _, i := range survivors {
		c := at(t, cl, i)
		testkit.Eventually(t, "both survivors hold off", func() bool {
			return strings.Count(c.get("status").raw, `"health":"holding_off"`) == 3
		})
		status := c.get("status").ok()
		require.NotEmpty(t, status["leader"])
		require.Contains(t, status["reason"], holdOffWords)
		require.Greater(t, status["hold_off_ms"], 60e3)

		c.do(http.MethodGet, "/healthz", nil).ok()
		require.Contains(t, c.do(http.MethodGet, "/readyz", nil).refused(http.StatusServiceUnavailable, "unavailable"),
			holdOffWords)
		m := samples(c.do(http.MethodGet, "/metrics", nil).raw)
		require.Equal(t, 1.0, m[`quorlock_health{condition="holding_off"}`])
		require.Zero(t, m[`quorlock_health{condition="ok"}`])
		require.Greater(t, m["quorlock_hold_off_seconds"], 60.0)

		for _, c := range []caller{c, c.with("Idempotency-Key", fmt.Sprint("0123456789abcdef0123456789abcdef", i))} {
			message := c.post("locks/acquire", object{"name": "x"}).refused(http.StatusServiceUnavailable, "unavailable")
			require.Contains(t, message, holdOffWords)
			require.NotContains(t, message, "timed out")
		}
	}
}

func TestALeaderWithoutAQuorumIsNotHealthy(t *testing.T) {
	if testing.Short() {
		t.Skip("waits out real time")
	}
	t.Parallel()
	cl := clustertest.Start(t, withHTTP)
	leader := cl.Leader(t)
	cl.Kill((leader + 1) % 3)
	cl.Kill((leader + 2) % 3)
	c := at(t, cl, leader)
	testkit.Eventually(t, "it is not ready", func() bool { return c.do(http.MethodGet, "/readyz", nil).status != http.StatusOK })
	status := c.get("status").ok()
	require.Equal(t, "leaderless", status["health"])
	require.Contains(t, status["reason"], "reached 1 of 3 nodes")
	require.NotContains(t, status, "leader")
	require.Equal(t, 1.0, samples(c.do(http.MethodGet, "/metrics", nil).raw)[`quorlock_health{condition="leaderless"}`])
}

func TestAFullClusterSaysSoAndStaysReady(t *testing.T) {
	t.Parallel()
	const quota = 64 << 10
	cl := clustertest.Start(t, withHTTP, func(cfg *server.Config) { cfg.Node.Limits.StateBytes = quota })
	lib, c := cl.Client(t), at(t, cl, cl.Leader(t))
	_, err := lib.Put(t.Context(), "large", make([]byte, quota))
	require.NoError(t, err)
	_, err = lib.TryLock(t.Context(), "x")
	require.ErrorIs(t, err, client.ErrFull)

	require.Equal(t, "full", c.get("status").ok()["health"])
	h, err := lib.Health(t.Context())
	require.NoError(t, err)
	require.Equal(t, client.HealthFull, h.Condition)
	c.do(http.MethodGet, "/readyz", nil).ok()
	m := samples(c.do(http.MethodGet, "/metrics", nil).raw)
	require.EqualValues(t, quota, m["quorlock_state_quota_bytes"])
	require.Greater(t, m["quorlock_state_memory_bytes"], m["quorlock_state_quota_bytes"])

	require.NoError(t, lib.Delete(t.Context(), "large"))
	require.Equal(t, "ok", c.get("status").ok()["health"])
}
