package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/bits"
	"slices"
	"sync"
	"sync/atomic"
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

// load is a shape of work.
type load struct {
	clients, goroutines int // connections, and workers on each
	oneKey              bool
	batch               int
	validate            bool
}

// prepare connects, and returns the workers' steps and the cycles in each.
func (l load) prepare(ctx context.Context, s system) (steps []step, cycles int, done func(), err error) {
	if l.validate {
		check, done, err := s.(checker).follower(ctx)
		return slices.Repeat([]step{check}, l.goroutines), 1, done, err
	}
	var conns []connection
	done = func() {
		for _, c := range conns {
			c.close()
		}
	}
	var inside atomic.Int32
	for range l.clients {
		c, err := s.connect(ctx)
		if err != nil {
			return nil, 0, done, err
		}
		conns = append(conns, c)
		for range max(l.goroutines, 1) {
			steps = append(steps, l.step(c, len(steps), &inside))
		}
	}
	return steps, max(l.batch, 1), done, nil
}

func (l load) step(c connection, worker int, inside *atomic.Int32) step {
	if l.batch > 0 {
		keys := make([]string, l.batch)
		for i := range keys {
			keys[i] = fmt.Sprintf("bench-%d-%d", worker, i)
		}
		return c.(batcher).batch(keys)
	}
	if !l.oneKey {
		cycle := c.locker(fmt.Sprintf("bench-%d", worker))
		return func(ctx context.Context) error { return cycle(ctx, func() {}) }
	}
	// The critical section lasts a microsecond, to give an overlap a chance to show.
	cycle, overlapped := c.locker("bench-contended"), false
	critical := func() {
		overlapped = inside.Add(1) != 1
		for start := time.Now(); time.Since(start) < time.Microsecond; {
		}
		overlapped = inside.Add(-1) != 0 || overlapped
	}
	return func(ctx context.Context) error {
		if err := cycle(ctx, critical); err != nil || !overlapped {
			return err
		}
		return errors.New("two clients held the lock at once")
	}
}
