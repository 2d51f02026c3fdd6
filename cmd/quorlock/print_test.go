package main

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestSafeQuotesWhatCouldMislead(t *testing.T) {
	for text, want := range map[string]string{
		"jobs.backup": `jobs.backup`, "größe 2": `größe 2`, `a\n`: `a\n`,
		"a\n": `"a\n"`, `"a\n"`: `"\"a\\n\""`, "a ": `"a "`, "-": `"-"`,
		"\x1b[0m": `"\x1b[0m"`, "\xff": `"\xff"`, "a\u202eb": `"a\u202eb"`, "a\u00a0b": `"a\u00a0b"`,
	} {
		require.Equal(t, want, safe(text))
	}
}

func TestJSONKeepsNumbersWholeAndControlsInert(t *testing.T) {
	var b strings.Builder
	require.NoError(t, printJSON(&b, map[string]decimal{"\x7f\u009b\U000e0001é": math.MaxUint64}))
	require.Equal(t, `{"\u007f\u009b\udb40\udc01é":"18446744073709551615"}`+"\n", b.String())
}

func TestHistogramAgreesWithSorting(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var odd, all histogram
	var sorted []time.Duration
	for i := range 10000 {
		d := time.Duration(random.Int64() >> random.IntN(63))
		if sorted = append(sorted, d); i%2 == 1 {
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
