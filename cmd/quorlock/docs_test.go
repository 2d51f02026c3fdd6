package main

// The commands in the documentation are run.
//
// All of a page's "sh" blocks make one script, which runs in an empty folder
// against three new nodes that stand in for those of "quorlock dev". A line may
// end in "# prints TEXT" or "# exits N". A block is left out if the line before
// it is "<!-- not run: why -->".

import (
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestDocumentedCommandsWork(t *testing.T) {
	t.Parallel()
	for _, page := range []string{"README.md", "docs/cli.md"} {
		t.Run(page, func(t *testing.T) {
			t.Parallel()
			text, err := os.ReadFile("../../" + page)
			require.NoError(t, err)
			script := pageScript(string(text))
			require.NotEmpty(t, script, "the page has no commands to run")
			for _, tool := range []string{"jq", "curl"} {
				if strings.Contains(script, tool+" ") {
					needProgram(t, tool)
				}
			}
			o := runPage(t, startCluster(t, 3), script)
			require.Zero(t, o.status, "%v", o)
		})
	}
}

func TestAWrongPageFails(t *testing.T) {
	t.Parallel()
	for line, works := range map[string]bool{
		"echo a # prints a": true, "echo b # prints a": false, "echo a; false # prints a": false,
		"(exit 3) # exits 3": true, "true # exits 3": false, "false | true": false,
	} {
		page := "<!-- not run: it fails -->\n```sh\nfalse\n```\n```text\nfalse\n```\n```sh\n" + line + "\ntrue\n```\n"
		o := runPage(t, newCluster(t, 3), pageScript(page))
		require.Equal(t, works, o.status == 0, "%s: %v", line, o)
	}
}

// needProgram skips a test that lacks a tool, except in CI.
func needProgram(t *testing.T, name string) {
	t.Helper()
	if _, err := exec.LookPath(name); err != nil && os.Getenv("CI") == "true" {
		t.Fatal(err)
	} else if err != nil {
		t.Skipf("needs %s", name)
	}
}

var (
	shellBlock  = regexp.MustCompile("(?ms)(^<!-- not run[^\n]*\n)?^```sh\n(.*?)^```$")
	expectation = regexp.MustCompile(`(?m)^(.*\S) +# (prints|exits) (.*)$`)
)

func pageScript(page string) string {
	var script strings.Builder
	for _, block := range shellBlock.FindAllStringSubmatch(page, -1) {
		if block[1] == "" {
			script.WriteString(block[2])
		}
	}
	return expectation.ReplaceAllStringFunc(script.String(), func(line string) string {
		m := expectation.FindStringSubmatch(line)
		if m[2] == "exits" {
			return fmt.Sprintf(`got=0; { %s; } || got=$?; test "$got" = %s`, m[1], m[3])
		}
		return fmt.Sprintf(`got=$(%s); test "$got" = '%s'`, m[1], strings.ReplaceAll(m[3], `'`, `'\''`))
	})
}

func runPage(t *testing.T, c *testCluster, script string) outcome {
	t.Helper()
	swaps := []string{"./bin/quorlock", "quorlock", "bin/quorlock", "quorlock"}
	for i, node := range c.nodes {
		for j, addr := range []string{node.clientAddr, node.clusterAddr, node.httpAddr} {
			port := 21616 + i*devStride + j
			swaps = append(swaps, fmt.Sprint("127.0.0.1:", port), addr, fmt.Sprint("localhost:", port), addr)
		}
	}
	script = strings.NewReplacer(swaps...).Replace(script)
	require.NotRegexp(t, `:216[123]\d\b|quorlock (dev|server)\b`, script, "the page would use the default ports")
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
