package doctest

// These pages' commands are typed in the checkout.

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime/debug"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// goTool runs commands that compile. With a cold cache that takes any time, so only the test's own limit applies.
func goTool(t *testing.T, script string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "bash", "-euc", script)
	cmd.Dir, cmd.Env = checkout, append(os.Environ(), "GORACE=atexit_sleep_ms=0")
	// Built as this test was, the packages are in the cache already.
	info, ok := debug.ReadBuildInfo()
	if ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		cmd.Env = append(cmd.Env, "GOFLAGS=-race "+os.Getenv("GOFLAGS"))
	}
	out, err := cmd.CombinedOutput()
	require.NoError(t, err, "%s\n%s", script, out)
	return string(out)
}

// The scripts in deploy/ run this page, and ask for each block by some text in it.
func testDeployment(t *testing.T, p *page) {
	request := regexp.MustCompile(`(?m)^[^#\n]*\brun_block deployment\.md '([^']+)'`)
	for _, script := range []string{"test-dist.sh", "test-deploy.sh"} {
		for _, m := range request.FindAllStringSubmatch(readText(t, checkout+"deploy/"+script), -1) {
			p.with(t, m[1])
		}
	}
}

func testKubernetes(t *testing.T, p *page) { runByTestsIn(t, p, "cmd/kubetest") }

func testCLibrary(t *testing.T, p *page) { runByTestsIn(t, p, "cmd/libquorlock") }

// runByTestsIn is for a page that another folder's tests run. They ask for each block by some text in it.
func runByTestsIn(t *testing.T, p *page, folder string) {
	request := regexp.MustCompile(`\bblock\(t, "([^"]+)"\)`)
	paths, err := filepath.Glob(checkout + folder + "/*_test.go")
	require.NoError(t, err)
	for _, path := range paths {
		for _, m := range request.FindAllStringSubmatch(readText(t, path), -1) {
			p.with(t, m[1])
		}
	}
}

func testTesting(t *testing.T, p *page) {
	simulations := strings.Replace(p.with(t, "./jepsen/sim"), "-seeds 5000", "-seeds 5", 1)
	out := goTool(t, strings.ReplaceAll(simulations, "go test", "go test -v"))
	require.Equal(t, strings.Count(simulations, "\n"), strings.Count(out, "--- PASS: TestSimulation "))

	// A fault run takes minutes. Each command goes only as far as its first use of the disk,
	// by when the runner has checked every flag and name: a file stands in its folder's way.
	runner := filepath.Join(t.TempDir(), "jepsen")
	goTool(t, "go build -o "+runner+" ./cmd/jepsen")
	sh := console{T: t, dir: t.TempDir()}
	sh.write("jepsen-runs", "")
	const dryRun = `make() { command make --dry-run --no-print-directory "$@"; }; go() { echo go "$@"; }`
	commands := goTool(t, dryRun+"\n"+p.with(t, "make jepsen"))
	require.Contains(t, commands, "go run ./cmd/jepsen ")
	for line := range strings.Lines(commands) {
		if args, ok := strings.CutPrefix(line, "go run ./cmd/jepsen "); ok {
			require.Regexp(t, `^jepsen: .*jepsen-runs\S*: not a directory\n$`,
				sh.run("! "+runner+" "+strings.TrimSpace(args)+" 2>&1"), line)
		}
	}

	help := sh.run(runner + " run --help")
	lists := regexp.MustCompile(`(?m)^(?:Faults|Workloads): (.*)$`).FindAllStringSubmatch(help, -1)
	require.Len(t, lists, 2)
	for name := range strings.SplitSeq(lists[0][1]+", "+lists[1][1], ", ") {
		require.True(t, strings.Contains(p.text, "`"+name+"`"), "the page does not describe %s", name)
	}
}
