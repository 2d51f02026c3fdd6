package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"
)

// load is a shape of work.
type load struct {
	clients, goroutines int // connections, and workers on each
	oneKey              bool
	names               int // that each worker takes in rotation; zero is one
	streak              int // with oneKey: the clients do not contend, but make this many cycles each in turn
	batch               int
	validate            bool
}

func (l load) cyclesInStep() int { return max(l.batch, 1) }

// connect returns the workers' steps.
func (l load) connect(ctx context.Context, s system) (steps []step, done func(), err error) {
	if l.validate {
		check, done, err := s.(checker).follower(ctx)
		return slices.Repeat([]step{check}, l.goroutines), done, err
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
			return nil, done, err
		}
		conns = append(conns, c)
		for range max(l.goroutines, 1) {
			steps = append(steps, l.step(c, len(steps), &inside))
		}
	}
	if l.streak > 0 {
		steps = []step{inTurn(steps, l.streak)}
	}
	return steps, done, nil
}

// inTurn is one step that does each of the steps so many times, and then the next.
func inTurn(steps []step, times int) step {
	done := 0
	return func(ctx context.Context) error {
		next := steps[done/times%len(steps)]
		done++
		return next(ctx)
	}
}

const sharedKey = "bench-contended"

func ownKey(worker, i int) string { return fmt.Sprintf("bench-%d-%d", worker, i) }

var errOverlap = errors.New("two clients held the lock at once")

func (l load) step(c connection, worker int, inside *atomic.Int32) step {
	if l.batch > 0 {
		keys := make([]string, l.batch)
		for i := range keys {
			keys[i] = ownKey(worker, i)
		}
		return c.(batcher).batch(keys)
	}
	if !l.oneKey {
		cycles := make([]step, max(l.names, 1))
		for i := range cycles {
			cycle := c.locker(ownKey(worker, i))
			cycles[i] = func(ctx context.Context) error { return cycle(ctx, func() {}) }
		}
		if len(cycles) == 1 {
			return cycles[0]
		}
		return inTurn(cycles, 1)
	}
	// The critical section lasts a microsecond, to give an overlap a chance to show.
	cycle, overlapped := c.locker(sharedKey), false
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
		return errOverlap
	}
}
