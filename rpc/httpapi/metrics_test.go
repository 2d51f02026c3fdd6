package httpapi_test

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/rpc/client"
)

// need skips a test whose program is missing, except in CI.
func need(t *testing.T, program string) string {
	t.Helper()
	path, err := exec.LookPath(program)
	if err != nil && os.Getenv("CI") != "true" {
		t.Skipf("%s is not installed", program)
	}
	require.NoError(t, err)
	return path
}

func read(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	require.NoError(t, err)
	return string(content)
}

func samples(text string) map[string]float64 {
	all := make(map[string]float64)
	for line := range strings.Lines(text) {
		if series, value, _ := strings.Cut(strings.TrimSpace(line), " "); strings.HasPrefix(series, "quorlock_") {
			all[series], _ = strconv.ParseFloat(value, 64)
		}
	}
	return all
}

// busyLeader contends for a name, and scrapes a leader that has seen all of that.
func busyLeader(t *testing.T, name string) (leader int, scraped string) {
	c := open.Client(t)
	testkit.Eventually(t, "a fast grant and a wait under one leader", func() bool {
		hold, err := c.Lock(t.Context(), name, client.Fast())
		require.NoError(t, err)
		next, err := c.Enqueue(t.Context(), name)
		require.NoError(t, err)
		require.NoError(t, hold.Unlock(t.Context()))
		hold, err = next.Wait(t.Context())
		require.NoError(t, err)
		require.NoError(t, hold.Unlock(t.Context()))
		leader = open.Leader(t)
		scraped = at(t, open, leader).do(http.MethodGet, "/metrics", nil).raw
		m := samples(scraped)
		return m[`quorlock_replies_total{path="fast"}`] > 0 && m["quorlock_wait_seconds_count"] > 0 &&
			strings.Count(scraped, "quorlock_follower_lag_entries{") == 2
	})
	return leader, scraped
}

func TestMetrics(t *testing.T) {
	name := unique(t)
	leader, scraped := busyLeader(t, name)
	require.NotContains(t, scraped, name)
	m, follower := samples(scraped), (leader+1)%3
	for _, series := range []string{
		"quorlock_is_leader", "quorlock_has_leader", "quorlock_elections_won_total", "quorlock_sessions",
		"quorlock_commit_seconds_sum",
		"quorlock_hold_seconds_count", `quorlock_operations_total{op="acquire",outcome="granted"}`,
		`quorlock_replies_total{path="durable"}`,
		fmt.Sprintf(`quorlock_follower_up{follower="n%d"}`, follower+1),
	} {
		require.Positive(t, m[series], series)
	}
	problems, err := promlint.New(strings.NewReader(scraped)).Lint()
	require.NoError(t, err)
	require.Empty(t, problems)

	c := at(t, open, follower)
	const refusals = `quorlock_http_requests_total{outcome="invalid",path="/v1/locks/release"}`
	before := samples(c.do(http.MethodGet, "/metrics", nil).raw)
	c.post("locks/release", "?").refused(http.StatusBadRequest, "invalid")
	require.Equal(t, before[refusals]+1, samples(c.do(http.MethodGet, "/metrics", nil).raw)[refusals])
	require.Positive(t, before["quorlock_raft_applied_index"])
}

func TestTheManualAndTheAlertsNameRealMetrics(t *testing.T) {
	_, scraped := busyLeader(t, unique(t))
	names := func(pattern, text string) (all []string) {
		for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
			all = append(all, match[1])
		}
		return slices.Compact(slices.Sorted(slices.Values(all)))
	}
	// These are absent until a node's first answer, and without a certificate.
	scraped += "# TYPE quorlock_http_requests_total\n# TYPE quorlock_certificate_expiry_timestamp_seconds\n"
	served := names(`# TYPE (quorlock_\w+)`, scraped)
	require.Equal(t, served, names("`(quorlock_\\w+)", read(t, "../../docs/monitoring.md")))
	alerts := read(t, "../../deploy/alerts.yml")
	require.Subset(t, served, names(`(quorlock_\w+?)(?:_bucket)?\b`, alerts))
	require.Equal(t, names(`alert: (\w+)`, alerts), names("`(Quorlock\\w+)`", read(t, "../../docs/monitoring.md")))
}

func TestAlertsFire(t *testing.T) {
	t.Parallel()
	out, err := exec.CommandContext(t.Context(), need(t, "promtool"), "test", "rules", "testdata/alerts_test.yml").CombinedOutput()
	require.NoError(t, err, string(out))
}

func TestStatusOnAFollowerShowsEveryNode(t *testing.T) {
	name := unique(t)
	var status object
	testkit.Eventually(t, "a healthy cluster with a contended name", func() bool {
		leader, _ := busyLeader(t, name)
		a := at(t, open, (leader+1)%3).get("status")
		status = a.ok()
		healthy := strings.Count(a.raw, `"health":"ok"`) == 4 // the cluster and its nodes
		return status["leader"] == fmt.Sprint("n", leader+1) && healthy && strings.Contains(a.raw, name)
	})
	for _, node := range status["nodes"].([]any) {
		node := node.(object)
		require.Equal(t, node["id"] == status["leader"], node["role"] == "leader")
		require.Contains(t, node, "lag_entries")
		require.Contains(t, node, "http_addr")
	}
}
