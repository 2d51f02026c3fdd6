package main

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"time"
)

// throughput is the cycles that a load makes in a second.
type throughput struct{ load }

func (throughput) timed() bool { return false }

func (w throughput) prepare(ctx context.Context, s system) (turn, func(), error) {
	steps, done, err := w.connect(ctx, s)
	return func(length time.Duration, latency *histogram) (float64, error) {
		if _, err := drive(ctx, steps, length/5, new(histogram)); err != nil { // to warm up
			return 0, err
		}
		rate, err := drive(ctx, steps, length, latency)
		return rate * float64(w.cyclesInStep()), err
	}, done, err
}

// cycleTime is the mean time of a load's cycles, for set-ups in which they are too long to count.
type cycleTime struct {
	load
	limits *limits // measured by the time of the first turn
}

func (cycleTime) timed() bool { return true }

func (w cycleTime) prepare(ctx context.Context, s system) (turn, func(), error) {
	steps, done, err := w.connect(ctx, s)
	return func(length time.Duration, latency *histogram) (float64, error) {
		cycle := w.limits.twoCommits()
		return meanTime(ctx, steps, cycle, max(length/5, 3*cycle), max(length, 8*cycle), latency)
	}, done, err
}

// meanTime returns the mean, in seconds, of the steps that end in the span after the warm-up. Each
// worker starts at a random moment within spread: started together, all would share every commit.
func meanTime(
	ctx context.Context, steps []step, spread, warmUp, span time.Duration, latency *histogram,
) (float64, error) {
	var mu sync.Mutex
	var total time.Duration
	var count int
	start := time.Now()
	err := inParallelBy(len(steps), len(steps), func(i int) error {
		if err := wait(ctx, rand.N(spread)); err != nil {
			return err
		}
		for {
			began := time.Since(start)
			err := steps[i](ctx)
			ended := time.Since(start)
			// One that overran the whole span still counts, or the slowest would never show.
			if err == nil && ended > warmUp && (ended <= warmUp+span || began < warmUp) {
				mu.Lock()
				latency.add(ended - began)
				total += ended - began
				count++
				mu.Unlock()
			}
			if err != nil || ended > warmUp+span {
				return err
			}
		}
	})
	if err == nil && count == 0 {
		err = errors.New("no cycle ended in the turn")
	}
	return total.Seconds() / float64(count), err
}
