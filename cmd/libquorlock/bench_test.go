//go:build linux && cgo

package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/clustertest"
)

// goBenchVariable makes the test binary the Go twin of testdata/bench.c.
const goBenchVariable = "TEST_QUORLOCK_GO_BENCH"

// BenchmarkCycles compares fast lock-and-unlock cycles on shared memory, from C
// and from Go. Each is a process of its own, and they take short turns, so that
// the machine's other work falls on both. C/Go is the median over pairs of turns.
func BenchmarkCycles(b *testing.B) {
	program := compile(b, "cc", "bench.c")
	self, err := os.Executable()
	require.NoError(b, err)
	cl := clustertest.Start(b)
	for _, load := range []struct {
		name                              string
		threads, batch, timeoutMS, rounds int
		cached                            bool
	}{
		{"one-thread", 1, 1, -1, 2000, false},
		{"one-thread-with-time-limit", 1, 1, 60000, 2000, false},
		{"batches-of-256", 1, 256, -1, 20, false},
		{"eight-threads", 8, 1, -1, 1000, false},
		{"cached", 1, 1, -1, 20000, true},
	} {
		b.Run(load.name, func(b *testing.B) {
			args := strings.Fields(fmt.Sprintln(cl.Addrs()[0], load.threads, load.batch, load.timeoutMS, load.cached))
			inC := start(b, shell(b, `exec "$@"`, append([]string{program}, args...)...))
			inGo := start(b, shell(b, goBenchVariable+`=1 exec "$@"`, append([]string{self}, args...)...))
			turn := func(p *process) (cyclesPerSecond float64) {
				began := time.Now()
				p.send(b, strconv.Itoa(load.rounds))
				p.receive(b)
				return float64(load.threads*load.batch*load.rounds) / time.Since(began).Seconds()
			}
			turn(inC)
			turn(inGo)
			var cRates, goRates, ratios []float64
			for b.Loop() {
				c, g := turn(inC), turn(inGo)
				cRates, goRates, ratios = append(cRates, c), append(goRates, g), append(ratios, c/g)
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(median(cRates), "C-cycles/s")
			b.ReportMetric(median(goRates), "Go-cycles/s")
			b.ReportMetric(median(ratios), "C/Go")
			for _, p := range []*process{inC, inGo} {
				require.NoError(b, p.in.Close())
				p.requireSuccess(b)
			}
		})
	}
}

func median(values []float64) float64 {
	slices.Sort(values)
	return values[len(values)/2]
}

// goBench ignores the time limit, so that C is compared with Go at its best.
func goBench(args []string) (status int) {
	threads, _ := strconv.Atoi(args[1])
	batchSize, _ := strconv.Atoi(args[2])
	var opts []client.Option
	if args[4] == "true" {
		opts = append(opts, client.Cached())
	}
	c, err := client.Dial(context.Background(), client.Config{Servers: args[:1], Fast: true, Transport: client.SharedMemory})
	checkCycle(err)
	for {
		var rounds int
		if _, err := fmt.Scan(&rounds); err != nil {
			checkCycle(c.Close())
			return 0
		}
		var workers sync.WaitGroup
		for thread := range threads {
			names := make([]string, batchSize)
			for i := range names {
				names[i] = fmt.Sprintf("go.%d.%d", thread, i)
			}
			if batchSize == 1 {
				workers.Go(func() { goCycles(c, names[0], opts, rounds) })
			} else {
				workers.Go(func() { goBatches(c, names, rounds) })
			}
		}
		workers.Wait()
		fmt.Println("done")
	}
}

func goCycles(c *client.Client, name string, opts []client.Option, rounds int) {
	ctx := context.Background()
	for range rounds {
		h, err := c.Lock(ctx, name, opts...)
		if err == nil {
			err = h.Unlock(ctx)
		}
		checkCycle(err)
	}
}

func goBatches(c *client.Client, names []string, rounds int) {
	ctx, b, futures := context.Background(), c.Batch(), make([]*client.Future, len(names))
	for range rounds {
		for i, name := range names {
			futures[i] = b.Lock(name)
		}
		checkCycle(b.Wait(ctx))
		for _, f := range futures {
			h, err := f.Wait(ctx)
			checkCycle(err)
			if h != nil {
				b.Unlock(h)
			}
		}
		checkCycle(b.Wait(ctx))
	}
}

// checkCycle allows for a stall of the machine, which can lose a fast hold.
func checkCycle(err error) {
	if err != nil && !errors.Is(err, client.ErrLost) {
		panic(err)
	}
}
