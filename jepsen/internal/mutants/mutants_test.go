package mutants

import (
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/jepsen/internal/child"
	"github.com/quorlock/quorlock/jepsen/internal/nemesis"
	"github.com/quorlock/quorlock/jepsen/internal/overlay"
	"github.com/quorlock/quorlock/jepsen/internal/workload"
)

// Whoever moves the code of a rule learns here that its mutant must move too.
func TestEditsFitTheSource(t *testing.T) {
	tree, err := overlay.Find(t.Context())
	require.NoError(t, err)
	for _, m := range append(catalogue, mutant{name: "wall clock", edits: child.WallClockEdits}) {
		_, err := tree.Apply(t.Context(), m.edits)
		require.NoError(t, err, m.name)
		switch h := m.detector.(type) {
		case scenario:
			require.Subset(t, nemesis.Names(), h.faults)
			require.Subset(t, workload.Names(), h.workloads)
		case goTests:
			require.Subset(t, testsIn(t, filepath.Join(string(tree), h.pkg)), h.names, m.name)
		}
	}
	_, err = tree.Apply(t.Context(), edit("locks", "table.go", "no such text", ""))
	require.ErrorContains(t, err, "0 times")
	_, err = tree.Apply(t.Context(), edit("locks", "table.go", "func ", ""))
	require.ErrorContains(t, err, "needs it once")
}

func TestBuildFailureIsNoCatch(t *testing.T) {
	tree, err := overlay.Find(t.Context())
	require.NoError(t, err)
	broken := mutant{"broken", edit("jepsen/sim", "run.go", "package sim\n", "package sim\n}"), simulation{}}
	evidence, err := workspace{tree, t.TempDir()}.try(t.Context(), broken)
	require.Error(t, err)
	require.Empty(t, evidence)
}

func testsIn(t *testing.T, dir string) (names []string) {
	files, err := filepath.Glob(filepath.Join(dir, "*_test.go"))
	require.NoError(t, err)
	for _, file := range files {
		source, err := os.ReadFile(file)
		require.NoError(t, err)
		for _, found := range regexp.MustCompile(`(?m)^func (Test\w+)`).FindAllSubmatch(source, -1) {
			names = append(names, string(found[1]))
		}
	}
	return names
}

func TestOnlyAFailedAssertionIsACatchByAGoTest(t *testing.T) {
	for output, want := range map[string]struct{ caught, doubt bool }{
		"\n--- PASS: TestRule (0.1s)":                    {},
		"\n--- FAIL: TestRule (0.1s)":                    {caught: true},
		"\n--- FAIL: TestRule (0.1s)\npanic: a crash":    {doubt: true},
		"\n--- FAIL: TestRuleOfAnother (0.1s)":           {doubt: true},
		"Error Trace:\n--- FAIL: TestRule (0s)\npanic: ": {caught: true},
		"\n--- SKIP: TestRule (0.1s)":                    {doubt: true},
		"testing: warning: no tests to run\nPASS":        {doubt: true},
	} {
		evidence, err := test("locks", "TestRule").judge([]byte(output))
		require.Equal(t, want.caught, evidence != "", output)
		require.Equal(t, want.doubt, err != nil, output)
	}
}
