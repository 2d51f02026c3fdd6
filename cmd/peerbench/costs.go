package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strconv"
	"time"

	"github.com/quorlock/quorlock/rpc/client"
)

// trial is one measurement of cost or growth, on a cluster of its own.
type trial struct {
	options
	quorlock
	clients []*client.Client
}

func measureCosts(ctx context.Context, o options) error {
	header := "\n| Cost | Measured | Aim |\n|---|---|---|\n"
	for _, cost := range []struct {
		name     string
		measure  func(*trial, context.Context) error
		security security
	}{
		{"idle", (*trial).idle, tokens}, {"scraped", (*trial).scraped, tokens}, {"million", (*trial).million, tokens},
		{"waiters", (*trial).waiters, plain}, // standby connections would triple the open files
		{"names", (*trial).names, tokens}, {"saturated", (*trial).saturated, tokens},
	} {
		if !o.costs.MatchString(cost.name) {
			continue
		}
		fmt.Print(header)
		header = ""
		if err := (&trial{options: o}).run(ctx, o.unlessPlain(cost.security), cost.measure); err != nil {
			return fmt.Errorf("%s: %w", cost.name, err)
		}
	}
	return nil
}

func (t *trial) run(ctx context.Context, s security, measure func(*trial, context.Context) error) error {
	dir, err := os.MkdirTemp(t.dir, "")
	if err != nil {
		return err
	}
	issued, err := s.issue(ctx, t.binary, dir)
	if err != nil {
		return err
	}
	t.quorlock, err = startQuorlock(ctx, t.binary, site{dir: dir}, issued, func(int) []string {
		return []string{"--pprof"} // for the size of the heap
	})
	defer t.stop()
	defer func() {
		_ = inParallel(len(t.clients), func(i int) error { return t.clients[i].Close() })
	}()
	if err != nil {
		return err
	}
	return measure(t, ctx)
}

func (t *trial) report(what, measured, aim string, met bool) {
	if !met {
		aim += ", missed"
	}
	fmt.Printf("| %s | %s | %s |\n", what, measured, aim)
}

// open returns n more clients, which close with the trial.
func (t *trial) open(ctx context.Context, n int, as quorlock) ([]*client.Client, error) {
	opened := make([]*client.Client, n)
	err := inParallel(n, func(i int) (err error) {
		opened[i], err = as.dial(ctx)
		return err
	})
	t.clients = append(t.clients, slices.DeleteFunc(slices.Clone(opened),
		func(c *client.Client) bool { return c == nil })...)
	return opened, err
}

func inParallel(n int, do func(i int) error) error { return inParallelBy(64, n, do) }

// inParallelBy is inParallel with a chosen number of calls at once.
func inParallelBy(workers, n int, do func(i int) error) error {
	errs := make(chan error)
	for w := range workers {
		go func() {
			var err error
			for i := w; i < n && err == nil; i += workers {
				err = do(i)
			}
			errs <- err
		}()
	}
	var first error
	for range workers {
		if err := <-errs; first == nil {
			first = err
		}
	}
	return first
}

func wait(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (t *trial) idle(ctx context.Context) error {
	const warmUp, span = 3 * time.Second, 20 * time.Second
	c, err := t.open(ctx, 1, t.fastOver(client.SharedMemory))
	if err != nil {
		return err
	}
	if _, err := c[0].Lock(ctx, "idle"); err != nil {
		return err
	}
	err = wait(ctx, warmUp)
	before := t.cpuTimes()
	err = errors.Join(err, wait(ctx, span))
	var busiest float64
	for i, after := range t.cpuTimes() {
		busiest = max(busiest, 100*float64(after-before[i])/float64(span))
	}
	t.report("Idle, with a shared-memory client: the busiest node", number(busiest)+"% of a core", "2%", busiest < 2)
	return err
}

// scraped compares turns in which every node's metrics are read with turns in which none are.
func (t *trial) scraped(ctx context.Context) error {
	measure, done, err := throughput{one}.prepare(ctx, t.fastOver(client.SharedMemory))
	defer done()
	var with, without sample
	for round := 0; round < 4*t.rounds && err == nil; round++ {
		var rate float64
		if round%2 == 0 {
			rate, err = measure(t.each, new(histogram))
			without = append(without, rate)
			continue
		}
		scrape := make(chan error)
		time.AfterFunc(t.each/2, func() {
			scrape <- inParallel(len(t.http), func(i int) error {
				_, err := t.get(ctx, t.http[i], "/metrics")
				return err
			})
		})
		rate, err = measure(t.each, new(histogram))
		with, err = append(with, rate), errors.Join(err, <-scrape)
	}
	if err == nil {
		t.report("Shared-memory cycles in turns with a scrape of every node's metrics, and without",
			fmt.Sprintf("%s/s and %s/s: %s ×", number(with.median()), number(without.median()),
				number(with.median()/without.median())), "", true)
	}
	return err
}

func (t *trial) names(ctx context.Context) error {
	const total, size = 10_000_000, 1000
	c, err := t.open(ctx, 1, t.fastOver(client.TCP))
	if err != nil {
		return err
	}
	heapBefore, err := t.heaps(ctx)
	diskBefore, keys := t.largestFolder(), make([]string, size)
	cycle := quorlockConn{c[0]}.batch(keys)
	for n := 0; n < total && err == nil; n += size {
		for i := range keys {
			keys[i] = "name-" + strconv.Itoa(n+i)
		}
		err = cycle(ctx)
	}
	err = errors.Join(err, wait(ctx, 15*time.Second)) // free words linger for ten
	if err != nil {
		return err
	}
	heapAfter, err := t.heaps(ctx)
	if err != nil {
		return err
	}
	// What stays is the log since the last snapshot and as much before it, and a cache of its end.
	before, after, disk := slices.Max(heapBefore), slices.Max(heapAfter), t.largestFolder()
	t.report("Ten million names locked and released: largest heap",
		megabytes(before)+" before, "+megabytes(after)+" after", "under a byte a name", after-before < total)
	t.report("The same: largest data folder", megabytes(diskBefore)+" before, "+megabytes(disk)+" after",
		"the log's bound, 40 MB", disk < 40e6)
	return nil
}

func megabytes(n int64) string { return number(float64(n)/1e6) + " MB" }

// burnVariable makes the program a loop that keeps one core busy.
const burnVariable = "PEERBENCH_BURN"

func (t *trial) saturated(ctx context.Context) error {
	c, err := t.open(ctx, 2, t.quorlock)
	if err != nil {
		return err
	}
	var holds []*client.Hold
	for i := range 100 {
		h, err := c[0].Lock(ctx, fmt.Sprint("kept-", i))
		holds = append(holds, h)
		if err != nil {
			return err
		}
		h.Context() // so that even a moment's lapse would be final
	}
	for i := 0; i < 2*runtime.NumCPU() && err == nil; i++ {
		var burner *process
		burner, err = site{dir: t.dir}.spawnSelf("burn", burnVariable, "1")
		defer burner.kill()
	}
	lost := 0
	elections, err2 := t.elections(ctx, func() error {
		_, err := drive(ctx, []step{load{}.step(quorlockConn{c[1]}, 0, nil), func(ctx context.Context) error {
			h, err := c[0].Lock(ctx, "fast", client.Fast())
			if err == nil && h.Unlock(ctx) != nil {
				lost++
			}
			return err
		}}, t.saturate, new(histogram))
		return err
	})
	for _, h := range holds {
		if h.Err() != nil {
			lost++
		}
	}
	t.report(fmt.Sprintf("%v of locking, with two busy loops for each core", t.saturate),
		fmt.Sprintf("%d elections, %d holds lost", elections, lost), "none", elections == 0 && lost == 0)
	return errors.Join(err, err2)
}

// elections counts the Raft terms that pass while do runs.
func (t *trial) elections(ctx context.Context, do func() error) (uint64, error) {
	before, err := t.status(ctx, 0)
	if err == nil {
		err = do()
	}
	after, err2 := t.status(ctx, 0)
	return after.Term - before.Term, errors.Join(err, err2)
}
