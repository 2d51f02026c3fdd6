package main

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
)

func testReadme(t *testing.T, p *page) {
	c := startCluster(t, 3)
	runCommands(t, c, p)
	runReadmeProgram(t, c, p)
}

func testCommands(t *testing.T, p *page) { runCommands(t, startCluster(t, 3), p) }

func testRequests(t *testing.T, p *page) { runRequests(t, startCluster(t, 3), p) }

func testMonitoring(t *testing.T, p *page) {
	c := startCluster(t, 3)
	runRequests(t, c, p)
	checkPrometheusConfig(t, p)
	checkFastShareQuery(t, c, p)
}

// runCommands is for pages on which a line may end in "# prints TEXT" or "# exits N".
func runCommands(t *testing.T, c *testCluster, p *page) {
	o := runScript(t, c, withExpectations(p.all(t, "sh")))
	require.Zero(t, o.status, "%v", o)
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
		p := parsePage("<!-- not run: it fails -->\n```sh\nfalse\n```\n```text\nfalse\n```\n```sh\n" + line + "\ntrue\n```\n")
		o := runScript(t, newCluster(t, 3), withExpectations(p.all(t, "sh")))
		require.Equal(t, works, o.status == 0, "%s: %v", line, o)
	}
}

var (
	shownLine = regexp.MustCompile(`(?m)^# (.*)$`)
	// What differs from run to run: secrets, tokens and leases.
	varyingField = regexp.MustCompile(`"(hold|session|token)":"[^"]*"|"lease_ms":\d+`)
)

// runRequests is for pages whose comments are all that their commands print.
func runRequests(t *testing.T, c *testCluster, p *page) {
	script, want := p.all(t, "sh"), ""
	for _, line := range shownLine.FindAllStringSubmatch(script, -1) {
		want += line[1] + "\n"
	}
	require.NotEmpty(t, want)
	o := runScript(t, c, script)
	require.Zero(t, o.status, "%v", o)
	got := strings.ReplaceAll(o.stdout, "\n\n", "\n")
	require.Equal(t, varyingField.ReplaceAllString(want, "$1"), varyingField.ReplaceAllString(got, "$1"))
}

func runScript(t *testing.T, c *testCluster, script string) outcome {
	t.Helper()
	for _, tool := range []string{"jq", "curl"} {
		if strings.Contains(script, tool+" ") {
			needProgram(t, tool)
		}
	}
	script = strings.NewReplacer("./bin/quorlock", "quorlock", "bin/quorlock", "quorlock").Replace(c.inPlaceOfDev(t, script))
	require.NotRegexp(t, `quorlock (dev|server)\b`, script, "the page would use the default ports")
	cmd := c.command("bash", "-euxo", "pipefail", "-c", script)
	cmd.Dir = t.TempDir()
	p := startProcess(t, cmd)
	defer func() { _ = syscall.Kill(-p.pid(), syscall.SIGKILL) }() // its background jobs, if any
	// A page is many commands, and each has the usual patience. bash -x shows them begin.
	for limit := time.Now().Add(5 * patience); p.running() && time.Now().Before(limit); {
		seen := len(p.output())
		awaitThat(t, "the page gets past:\n"+p.stderr.String(), func() bool { return !p.running() || len(p.output()) > seen })
	}
	return p.wait(t)
}

// inPlaceOfDev swaps the addresses of "quorlock dev" for the cluster's.
func (c *testCluster) inPlaceOfDev(t *testing.T, text string) string {
	t.Helper()
	var swaps []string
	for i, node := range c.nodes {
		for j, addr := range []string{node.clientAddr, node.clusterAddr, node.httpAddr} {
			port := 21616 + i*devStride + j
			swaps = append(swaps, fmt.Sprint("127.0.0.1:", port), addr, fmt.Sprint("localhost:", port), addr)
		}
	}
	text = strings.NewReplacer(swaps...).Replace(text)
	require.NotRegexp(t, `:216[123]\d\b`, text, "the page would use the default ports")
	return text
}
