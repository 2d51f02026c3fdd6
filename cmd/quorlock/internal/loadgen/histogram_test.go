package loadgen

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestHistogramAgreesWithSorting(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var odd, all histogram
	var sorted []time.Duration
	for i := range 10000 {
		d := time.Duration(random.Int64() >> random.IntN(63))
		sorted = append(sorted, d)
		if i%2 == 1 {
			odd.add(d)
		} else {
			all.add(d)
		}
	}
	all.merge(&odd)
	slices.Sort(sorted)
	for percent := 1; percent <= 100; percent++ {
		q := float64(percent) / 100
		want := sorted[int(math.Ceil(q*10000))-1]
		require.GreaterOrEqual(t, all.quantile(q), want)
		require.LessOrEqual(t, all.quantile(q)-want, want/64)
	}
}
