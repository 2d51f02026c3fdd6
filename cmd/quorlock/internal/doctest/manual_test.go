// Package doctest runs the commands and code that the README and docs/ show.
package doctest

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cmd/quorlock/internal/harness"
)

func TestMain(m *testing.M) { harness.Main(m) }

const checkout = "../../../../"

// pageTests runs what each page of the manual shows.
var pageTests = map[string]func(*testing.T, *page){
	"README.md":     testReadme,
	"c.md":          testCLibrary,
	"cli.md":        testCommands,
	"deployment.md": testDeployment,
	"dflockd.md":    testTranscript,
	"dlock.md":      testTranscript,
	"guarantees.md": testGuarantees,
	"http.md":       testRequests,
	"kubernetes.md": testKubernetes,
	"memcached.md":  testTranscript,
	"monitoring.md": testMonitoring,
	"operations.md": testOperations,
	"redis.md":      testTranscript,
	"security.md":   testSecurity,
	"testing.md":    testTesting,
}

// Every block of commands or code, on any page, is run or says why it is not.
func TestTheManual(t *testing.T) {
	harness.SkipIfShort(t)
	t.Parallel()
	for _, path := range manualPages(t) {
		t.Run(filepath.Base(path), func(t *testing.T) {
			t.Parallel()
			p := parsePage(readText(t, path))
			if test := pageTests[filepath.Base(path)]; test != nil {
				test(t, p)
			}
			for _, b := range p.neglected() {
				t.Errorf("%s:%d: no test runs this block. Run it from pageTests, put \"<!-- not run: why -->\" "+
					"on the line before it, or label it \"text\" if it is neither commands nor code:\n%s",
					path, b.line, b.body)
			}
		})
	}
}

func manualPages(t *testing.T) []string {
	t.Helper()
	paths := []string{checkout + "README.md"}
	require.NoError(t, filepath.WalkDir(checkout+"docs", func(path string, _ os.DirEntry, err error) error {
		if strings.HasSuffix(path, ".md") {
			paths = append(paths, path)
		}
		return err
	}))
	return paths
}

func readText(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	require.NoError(t, err)
	return string(text)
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
