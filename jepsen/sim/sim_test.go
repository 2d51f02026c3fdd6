package sim

import (
	"flag"
	"fmt"
	"runtime/debug"
	"testing"

	"github.com/stretchr/testify/require"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed")
	seedCount = flag.Uint64("seeds", 200, "how many seeds to run")
	fullTrace = flag.Bool("events", false, "print every event of the first seed")
)

// enoughSeeds are sure to reach every goal between them.
const enoughSeeds = 200

func TestSimulation(t *testing.T) {
	if *fullTrace {
		for _, l := range run(*firstSeed, new(trace)).trace.lines {
			fmt.Println(l)
		}
	}
	defer debug.SetGCPercent(debug.SetGCPercent(1000)) // the heap is tiny, and would be collected all the time
	var total tally
	for seed := *firstSeed; seed < *firstSeed+*seedCount; seed++ {
		w := run(seed, nil)
		if w.failure != nil {
			t.Fatalf("VIOLATION in seed %d: %s\nreplay: go test ./jepsen/sim -run TestSimulation -seed %d -seeds 1 -events",
				seed, explain(seed), seed)
		}
		for kind, n := range w.tally {
			total[kind] += n
		}
	}
	for kind, n := range total {
		t.Logf("%9d %s", n, goalNames[kind])
		if n == 0 && *seedCount >= enoughSeeds {
			t.Errorf("the runs achieved too little: no %s", goalNames[kind])
		}
	}
}

func TestSeedReplaysExactly(t *testing.T) {
	for seed := range uint64(10) {
		first, again, untraced := run(seed, new(trace)), run(seed, new(trace)), run(seed, nil)
		require.NotEmpty(t, first.trace.lines)
		require.Equal(t, first.trace.lines, again.trace.lines, "seed %d", seed)
		require.Equal(t, first.history.summaries, untraced.history.summaries, "seed %d", seed)
		require.Equal(t, first.posted, untraced.posted, "seed %d", seed)
	}
}
