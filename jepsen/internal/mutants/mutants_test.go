package mutants

import (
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
		if m.real != nil {
			require.Subset(t, nemesis.Names(), m.real.faults)
			require.Subset(t, workload.Names(), m.real.workloads)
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
	broken := mutant{name: "broken", edits: edit("jepsen/sim", "run.go", "package sim\n", "package sim\n}")}
	evidence, err := hunter{tree, t.TempDir()}.try(t.Context(), broken)
	require.Error(t, err)
	require.Empty(t, evidence)
}
