package session

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/locks"
)

func TestByIDBehavesAsAMap(t *testing.T) {
	for _, span := range []int{3, 100, 4 * maxRecent} {
		random := rand.New(rand.NewPCG(1, uint64(span)))
		var got byID[int]
		want := make(map[locks.RequestID]*int)
		for step := range 10_000 {
			id := locks.RequestID(step/4 + random.IntN(span))
			require.Equal(t, want[id], got.get(id))
			if random.IntN(3) == 0 {
				got.delete(id)
				delete(want, id)
			} else {
				got.put(id, &step)
				want[id] = &step
			}
			require.Equal(t, len(want), got.count)
		}
		require.Equal(t, want, maps.Collect(got.all()))
		require.Equal(t, slices.Sorted(maps.Keys(want)), got.ids())
		require.Len(t, got.recent, maxRecent)
	}
}
