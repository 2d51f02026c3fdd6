package nemesis

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/jepsen/internal/history"
)

// firstRound returns the faults of a seed's episodes, until as many as exist have been dealt.
func firstRound(t *testing.T, seed uint64) (dealt []string, episodes int) {
	for p := newPlan(seed, Names()); len(dealt) < len(catalogue); episodes++ {
		faults := p.next().faults
		for _, f := range faults {
			dealt = append(dealt, f.name)
		}
		if len(faults) == 2 {
			require.NotEqual(t, faults[0].family, faults[1].family)
			require.NotContains(t, []family{faults[0].family, faults[1].family}, alone)
		}
	}
	return dealt, episodes
}

func TestSeedDealsEveryFaultAloneOrMixed(t *testing.T) {
	dealt, episodes := firstRound(t, 1)
	require.ElementsMatch(t, Names(), dealt)
	require.Less(t, episodes, len(dealt))
	require.Greater(t, 2*episodes, len(dealt))
	again, _ := firstRound(t, 1)
	require.Equal(t, dealt, again)
	other, _ := firstRound(t, 2)
	require.NotEqual(t, dealt, other)
}

func TestEveryNodeIsUpgradedWithinTheRun(t *testing.T) {
	for _, nodes := range []int{3, 5} {
		run := history.Run{Nodes: nodes, Duration: time.Minute}
		require.False(t, upgradeDue(run, 0, nodes), "the release runs alone at first")
		require.False(t, upgradeDue(run, run.Duration/2, 1), "versions are mixed half-way")
		require.True(t, upgradeDue(run, run.Duration*9/10, 1))
		require.False(t, upgradeDue(run, run.Duration, 0))
	}
}
