package main

import (
	"context"
	"math"
	"math/bits"
	"slices"
	"sync"
	"time"
)

// histogram has sixteen buckets to each doubling, so a percentile is good to about 3%.
type histogram struct {
	buckets [64 * 16]uint64
	count   uint64
	longest time.Duration
}

func (h *histogram) add(d time.Duration) {
	shift := max(bits.Len64(uint64(d))-5, 0)
	h.buckets[shift*16+int(uint64(d)>>shift)]++
	h.count++
	h.longest = max(h.longest, d)
}

func (h *histogram) merge(other *histogram) {
	for i, n := range other.buckets {
		h.buckets[i] += n
	}
	h.count += other.count
	h.longest = max(h.longest, other.longest)
}

func (h *histogram) percentile(p float64) time.Duration {
	rank := uint64(math.Ceil(p / 100 * float64(h.count)))
	for i, seen := 0, uint64(0); i < len(h.buckets); i++ {
		seen += h.buckets[i]
		if seen >= rank {
			shift := max(i/16-1, 0)
			return time.Duration(i-shift*16)<<shift + 1<<shift/2
		}
	}
	return 0
}

// sample is one figure from each round.
type sample []float64

func (s sample) median() float64 {
	sorted := slices.Sorted(slices.Values(s))
	return (sorted[len(s)/2] + sorted[(len(s)-1)/2]) / 2
}

// step is what a worker repeats.
type step func(context.Context) error

// drive runs the steps side by side for d, and returns steps a second. Steps
// that straddle the end count for latency only.
func drive(ctx context.Context, steps []step, d time.Duration, latency *histogram) (float64, error) {
	var workers sync.WaitGroup
	var mu sync.Mutex
	var errs []error
	var finished int
	start := time.Now()
	for _, do := range steps {
		workers.Go(func() {
			var own histogram
			var err error
			n := -1
			for last := time.Since(start); last < d && err == nil; n++ {
				err = do(ctx)
				now := time.Since(start)
				own.add(now - last)
				last = now
			}
			mu.Lock()
			defer mu.Unlock()
			latency.merge(&own)
			finished += max(n, 0)
			if err != nil {
				errs = append(errs, err)
			}
		})
	}
	workers.Wait()
	if len(errs) > 0 {
		return 0, errs[0]
	}
	return float64(finished) / d.Seconds(), ctx.Err()
}
