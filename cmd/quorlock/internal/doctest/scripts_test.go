package doctest

// On these pages all "sh" blocks make one script, which runs in an empty folder
// against three new nodes that stand in for those of "quorlock dev".

import (
	"fmt"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/devcluster"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/harness"
)

func testReadme(t *testing.T, p *page) {
	c := harness.StartCluster(t, 3)
	runCommands(t, c, p)
	runReadmeProgram(t, c, p)
}

func testCommands(t *testing.T, p *page) { runCommands(t, harness.StartCluster(t, 3), p) }

func testRequests(t *testing.T, p *page) { runRequests(t, harness.StartCluster(t, 3), p) }

func testMonitoring(t *testing.T, p *page) {
	c := harness.StartCluster(t, 3)
	runRequests(t, c, p)
	checkPrometheusConfig(t, p)
	checkFastShareQuery(t, c, p)
}

// runCommands is for pages on which a line may end in "# prints TEXT" or "# exits N".
func runCommands(t *testing.T, c *harness.Cluster, p *page) {
	o := runScript(t, c, withExpectations(p.all(t, "sh")))
	require.Zero(t, o.Status, "%v", o)
}

var expectation = regexp.MustCompile(`(?m)^(.*\S) +# (prints|exits) (.*)$`)

func withExpectations(script string) string {
	return expectation.ReplaceAllStringFunc(script, func(line string) string {
		m := expectation.FindStringSubmatch(line)
		if m[2] == "exits" {
			return fmt.Sprintf(`got=0; { %s; } || got=$?; test "$got" = %s`, m[1], m[3])
		}
		return fmt.Sprintf(`got=$(%s); test "$got" = '%s'`, m[1], strings.ReplaceAll(m[3], `'`, `'\''`))
	})
}

func TestAWrongPageFails(t *testing.T) {
	t.Parallel()
	for line, works := range map[string]bool{
		"echo a # prints a": true, "echo b # prints a": false, "echo a; false # prints a": false,
		"(exit 3) # exits 3": true, "true # exits 3": false, "false | true": false,
	} {
		p := parsePage("<!-- not run: it fails -->\n```sh\nfalse\n```\n```text\nfalse\n```\n```sh\n" + line +
			"\ntrue\n```\n")
		o := runScript(t, harness.NewCluster(t, 3), withExpectations(p.all(t, "sh")))
		require.Equal(t, works, o.Status == 0, "%s: %v", line, o)
	}
}

var (
	shownLine = regexp.MustCompile(`(?m)^# (.*)$`)
	// What differs from run to run: secrets, tokens and leases.
	varyingField = regexp.MustCompile(`"(hold|session|token)":"[^"]*"|"lease_ms":\d+`)
)

// runRequests is for pages whose comments are all that their commands print.
func runRequests(t *testing.T, c *harness.Cluster, p *page) {
	script, want := p.all(t, "sh"), ""
	for _, line := range shownLine.FindAllStringSubmatch(script, -1) {
		want += line[1] + "\n"
	}
	require.NotEmpty(t, want)
	o := runScript(t, c, script)
	require.Zero(t, o.Status, "%v", o)
	got := strings.ReplaceAll(o.Stdout, "\n\n", "\n")
	require.Equal(t, varyingField.ReplaceAllString(want, "$1"), varyingField.ReplaceAllString(got, "$1"))
}

func runScript(t *testing.T, c *harness.Cluster, script string) harness.Outcome {
	t.Helper()
	for _, tool := range []string{"jq", "curl"} {
		if strings.Contains(script, tool+" ") {
			needProgram(t, tool)
		}
	}
	script = inPlaceOfDev(t, c, script)
	script = strings.NewReplacer("./bin/quorlock", "quorlock", "bin/quorlock", "quorlock").Replace(script)
	require.NotRegexp(t, `quorlock (dev|server)\b`, script, "the page would use the default ports")
	cmd := c.Command("bash", "-euxo", "pipefail", "-c", script)
	cmd.Dir = t.TempDir()
	p := harness.Start(t, cmd)
	defer func() { _ = syscall.Kill(-p.PID(), syscall.SIGKILL) }() // its background jobs, if any
	// A page is many commands, and each has the usual time-out. bash -x shows them begin.
	for limit := time.Now().Add(5 * harness.Timeout); p.Running() && time.Now().Before(limit); {
		seen := len(p.Output())
		testkit.Eventually(t, "the page gets past:\n"+p.Stderr.String(), func() bool {
			return !p.Running() || len(p.Output()) > seen
		})
	}
	return p.Wait(t)
}

// inPlaceOfDev swaps the addresses of "quorlock dev" for the cluster's.
func inPlaceOfDev(t *testing.T, c *harness.Cluster, text string) string {
	t.Helper()
	var swaps []string
	for i, node := range c.Nodes {
		for j, addr := range []string{node.ClientAddr, node.ClusterAddr, node.HTTPAddr} {
			port := 21616 + i*devcluster.Stride + j
			swaps = append(swaps, fmt.Sprint("127.0.0.1:", port), addr, fmt.Sprint("localhost:", port), addr)
		}
	}
	text = strings.NewReplacer(swaps...).Replace(text)
	require.NotRegexp(t, `:216[123]\d\b`, text, "the page would use the default ports")
	return text
}
