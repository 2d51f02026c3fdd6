package doctest

import (
	"fmt"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cmd/quorlock/internal/harness"
	"github.com/quorlock/quorlock/rpc/client"
)

func checkPrometheusConfig(t *testing.T, p *page) {
	needProgram(t, "promtool")
	sh := console{T: t, dir: t.TempDir()}
	sh.write("prometheus.yml", strings.ReplaceAll(p.all(t, "yaml"), "/etc/prometheus", sh.dir))
	sh.write("alerts.yml", readText(t, checkout+"deploy/alerts.yml"))
	sh.write("quorlock-token", "a token\n")
	sh.run("quorlock certs --dir . init && quorlock certs --dir . client prometheus")
	require.Regexp(t, `SUCCESS: [1-9]\d* rules found`, sh.run("promtool check config prometheus.yml"))
}

// checkScraping follows the page on monitoring, against the three nodes of the page on operations.
func checkScraping(t *testing.T, admin console, network string, hosts []console) {
	if _, err := exec.LookPath("curl"); err != nil {
		t.Log("not scraping: curl is missing")
		return
	}
	monitoring := parsePage(readText(t, checkout+"docs/monitoring.md"))
	admin.run(monitoring.with(t, "tokens add prometheus"))
	for _, host := range hosts {
		host.run("cp " + admin.dir + "/tokens .")
	}
	targets := regexp.MustCompile(`10\.0\.0\.(\d:\d+)`).FindAllStringSubmatch(monitoring.all(t, "yaml"), -1)
	require.Len(t, targets, 3)
	for _, target := range targets {
		admin.await(`curl -fsS -H "Authorization: Bearer $(cat quorlock-token)" ` + network + target[1] +
			`/metrics | grep -F 'quorlock_health{condition="ok"} 1'`)
	}
}

// checkFastShareQuery has Prometheus evaluate the query over two scrapes of the
// cluster, between which most replies are fast and some are not.
func checkFastShareQuery(t *testing.T, c *harness.Cluster, p *page) {
	sh, cl := console{T: t, dir: t.TempDir()}, c.Dial(t)
	sample := regexp.MustCompile(`(?m)^(quorlock_\w+)(?:\{(\S+)\})? (\S+)$`)
	scrape := func() map[string]string {
		values := make(map[string]string)
		for _, node := range c.Nodes {
			for _, m := range sample.FindAllStringSubmatch(sh.run("curl -fsS "+node.HTTPAddr+"/metrics"), -1) {
				values[fmt.Sprintf("%s{instance=%q,%s}", m[1], node.ID, m[2])] = m[3]
			}
		}
		return values
	}
	before := scrape()
	harness.MustLock(t, cl, "durable")
	for range 500 {
		require.NoError(t, harness.MustLock(t, cl, "fast", client.Fast()).Unlock(t.Context()))
	}
	after := scrape()

	test := "tests:\n- interval: 1m\n  input_series:\n"
	for series := range before {
		if value, ok := after[series]; ok {
			test += fmt.Sprintf("  - {series: %q, values: %s %s}\n", series, before[series], value)
		}
	}
	query := "count((" + p.all(t, "promql") + ") > 0.5 < 1)"
	test += fmt.Sprintf("  promql_expr_test:\n  - {expr: %q, eval_time: 1m, exp_samples: [{labels: '{}', value: 1}]}\n",
		query)
	sh.write("query.yml", test)
	sh.run("promtool test rules query.yml")
}
