package main

import (
	"context"
	"fmt"
	"io"
	"time"
)

// row is one kind of work: ours first, then those that it is compared with.
type row struct {
	name      string
	entries   []*entry
	bound     *bound // if set, the figures are also given in its units
	maxRounds int    // zero for no limit
}

// long marks a row whose rounds take many seconds each.
func (r row) long() row {
	r.maxRounds = 3
	return r
}

// entry is one system's part in a row.
type entry struct {
	start  contender
	work   work
	target float64 // after the first: how many times better ours should be; zero if it is only shown

	system  system // once started
	figures sample
	latency histogram
}

// work is what a system is measured at.
type work interface {
	// timed reports whether a figure is in seconds, and not in cycles a second.
	timed() bool
	// prepare connects. If done is not nil, it must be called even after an error.
	prepare(ctx context.Context, s system) (measure turn, done func(), err error)
}

// turn takes one figure in about the time given, and adds its cycles to the histogram.
type turn func(time.Duration, *histogram) (float64, error)

// advantage is how many times better ours did than another entry.
func (r row) advantage(other *entry) float64 {
	ratio := r.entries[0].figures.median() / other.figures.median()
	if other.work.timed() {
		return 1 / ratio
	}
	return ratio
}

// run measures a row in interleaved rounds, so that a change in the machine's
// mood falls on all systems alike.
func (r row) run(ctx context.Context, rounds int, each time.Duration, progress io.Writer) error {
	if r.maxRounds > 0 {
		rounds = min(rounds, r.maxRounds)
	}
	turns := make([]turn, len(r.entries))
	for i, e := range r.entries {
		measure, done, err := e.work.prepare(ctx, e.system)
		if done != nil {
			defer done()
		}
		turns[i] = measure
		if err != nil {
			return fmt.Errorf("%s: %w", e.system.label(), err)
		}
	}
	for range rounds {
		for i, e := range r.entries {
			figure, err := turns[i](each, &e.latency)
			if err != nil {
				return fmt.Errorf("%s: %w", e.system.label(), err)
			}
			e.figures = append(e.figures, figure)
		}
		fmt.Fprint(progress, ".")
	}
	return nil
}
