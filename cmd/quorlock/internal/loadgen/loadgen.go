// Package loadgen measures lock cycles, for "quorlock bench". The load is a
// closed loop: each client starts a cycle when its last one has ended.
package loadgen

import (
	"context"
	"errors"
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quorlock/quorlock/cmd/quorlock/internal/output"
	"github.com/quorlock/quorlock/rpc/client"
)

const (
	// overtime is how long the last cycles of a case may take.
	overtime = time.Minute
	// How often progress is shown on a terminal, and elsewhere.
	terminalProgressEvery, logProgressEvery = 200 * time.Millisecond, 5 * time.Second
)

// Case is one load to measure.
type Case struct {
	Name             string // for the progress line
	Fast             bool
	Clients          int
	Locks            uint // how many the clients share; 0 is one each
	Prefix           string
	WarmUp, Duration time.Duration
}

// Result is what a case achieved after its warm-up.
type Result struct {
	Cycles    uint64  `json:"cycles"`
	Errors    uint64  `json:"errors"`
	PerSecond float64 `json:"cycles_per_second"`
	// Latencies of a cycle.
	P50  time.Duration `json:"p50_ns"`
	P90  time.Duration `json:"p90_ns"`
	P99  time.Duration `json:"p99_ns"`
	P999 time.Duration `json:"p999_ns"`
	Max  time.Duration `json:"max_ns"`
}

// worker is one client's loop.
type worker struct {
	name      string
	cycles    atomic.Uint64 // for the progress line
	latencies histogram
	errors    uint64
	lastError error
}

// run measures the cycles that end after from. It goes on until it has one.
func (w *worker) run(ctx context.Context, c *client.Client, guarantee client.Option, from, until time.Time) {
	// A context that can end costs a little on every call; Close ends a wait instead.
	uncancelled, opts := context.WithoutCancel(ctx), []client.Option{guarantee}
	began, start, end := time.Now(), time.Until(from), time.Until(until)
	for last := time.Duration(0); (last < end || w.latencies.count == 0) && ctx.Err() == nil; {
		hold, err := c.Lock(uncancelled, w.name, opts...)
		if err == nil {
			err = hold.Unlock(uncancelled)
		}
		now := time.Since(began)
		if err != nil {
			w.errors, w.lastError = w.errors+1, err
			if !errors.Is(err, client.ErrLost) && !errors.Is(err, client.ErrSessionExpired) {
				return // a failover causes only those two
			}
		} else if now >= start {
			w.latencies.add(now - last)
			w.cycles.Store(w.latencies.count)
		}
		last = now
	}
}

// Measure runs a case, and shows its progress on standard error.
func Measure(ctx context.Context, c *client.Client, load Case) (r Result, err error) {
	guarantee, carrier := client.Durable(), c.Transport()
	if load.Fast {
		guarantee = client.Fast() // the warm-up's first request has the leader take its lease
	}
	from := time.Now().Add(load.WarmUp)
	until := from.Add(load.Duration)
	workers := make([]worker, load.Clients)
	var running sync.WaitGroup
	for i := range workers {
		lock := uint(i)
		if load.Locks > 0 {
			lock %= load.Locks
		}
		workers[i].name = fmt.Sprintf("%s%d.%d", load.Prefix, c.Session(), lock)
		running.Go(func() { workers[i].run(ctx, c, guarantee, from, until) })
	}
	finished := make(chan struct{})
	go func() {
		running.Wait()
		close(finished)
	}()
	if err := showProgress(ctx, load.Name, workers, from, until, finished); err != nil {
		return r, err
	}
	elapsed := time.Since(from)
	var all histogram
	var lastError error
	for i := range workers {
		w := &workers[i]
		all.merge(&w.latencies)
		if w.lastError != nil {
			r.Errors, lastError = r.Errors+w.errors, w.lastError
		}
	}
	if all.count == 0 {
		return r, lastError
	}
	if lastError != nil {
		output.Warn("the last error was: " + lastError.Error())
	}
	if now := c.Transport(); now != carrier {
		output.Warn(fmt.Sprintf("the carrier changed from %v to %v during this case", carrier, now))
	}
	r.Cycles, r.PerSecond = all.count, float64(all.count)/elapsed.Seconds()
	r.P50, r.P90, r.P99 = all.quantile(0.5), all.quantile(0.9), all.quantile(0.99)
	r.P999, r.Max = all.quantile(0.999), all.max
	return r, nil
}

// showProgress keeps one line up to date on a terminal, and elsewhere prints one
// every few seconds, until the workers have finished.
func showProgress(
	ctx context.Context, name string, workers []worker, from, until time.Time, finished <-chan struct{},
) error {
	every, format := logProgressEvery, "%s\n"
	if output.IsTerminal(os.Stderr) {
		every, format = terminalProgressEvery, "\r\x1b[K%s"
		defer fmt.Fprintf(os.Stderr, format, "")
	}
	tick := time.NewTicker(every)
	defer tick.Stop()
	for giveUp := time.After(time.Until(until) + overtime); ; {
		select {
		case <-finished:
			return ctx.Err()
		case <-ctx.Done():
			return ctx.Err()
		case <-giveUp:
			return fmt.Errorf("%w: a cycle has had no answer for %v", client.ErrUnavailable, overtime)
		case <-tick.C:
		}
		state := "warming up"
		if elapsed := time.Since(from); elapsed > 0 {
			var cycles uint64
			for i := range workers {
				cycles += workers[i].cycles.Load()
			}
			state = fmt.Sprintf("%3d%%, %.0f cycles/s", min(100*elapsed/until.Sub(from), 100),
				float64(cycles)/elapsed.Seconds())
		}
		fmt.Fprintf(os.Stderr, format, name+": "+state)
	}
}
