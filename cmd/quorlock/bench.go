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
	"sync/atomic"
	"time"

	"github.com/spf13/cobra"

	"github.com/quorlock/quorlock/rpc/client"
)

var (
	benchGuarantees = []string{"durable", "fast"}
	benchCarriers   = []string{"tcp", "shm"}
)

// benchOvertime is how long the last cycles of a case may take.
const benchOvertime = time.Minute

type benchFlags struct {
	guarantees, carriers []string
	clients              []int
	duration, warmUp     time.Duration
	locks                uint
	prefix               string
}

type benchView struct {
	Guarantee string  `json:"guarantee"`
	Carrier   string  `json:"carrier"`
	Clients   int     `json:"clients"`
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

func benchCommand() *cobra.Command {
	var f benchFlags
	cmd := clientCommand(&cobra.Command{
		Use:   "bench",
		Short: "Measure lock cycles for each guarantee and carrier",
		Long: `Measure cycles, each an acquire and a release with both answered, for each guarantee and carrier.

The clients are goroutines that share one connection. Each starts a cycle when its last has
ended, so a stall counts once per client. Shared memory needs the leader on this machine.`,
		Example: `  quorlock bench
  quorlock bench --guarantee fast --carrier tcp --clients 1,8,64 --duration 10
  quorlock bench --clients 16 --locks 1   # all contend for one lock`,
	}, 0, 0, f.run)
	flags := cmd.Flags()
	flags.StringSliceVar(&f.guarantees, "guarantee", benchGuarantees, "which guarantees to measure")
	flags.StringSliceVar(&f.carriers, "carrier", benchCarriers, "which carriers to measure")
	flags.IntSliceVar(&f.clients, "clients", []int{1, 64}, "numbers of concurrent clients to measure")
	durationVar(flags, &f.duration, "duration", "", 2*time.Second, "how long to measure each case")
	durationVar(flags, &f.warmUp, "warm-up", "", 300*time.Millisecond, "how long to run each case before measuring it")
	flags.UintVar(&f.locks, "locks", 0, "how many locks the clients share (default: one each)")
	flags.StringVar(&f.prefix, "lock-prefix", "bench.", "what the locks' names begin with")
	completeFlag(cmd, "guarantee", benchGuarantees...)
	completeFlag(cmd, "carrier", benchCarriers...)
	return cmd
}

func (f *benchFlags) check() error {
	among := func(flag string, given, known []string) error {
		if len(given) == 0 || slices.ContainsFunc(given, func(s string) bool { return !slices.Contains(known, s) }) {
			return fmt.Errorf("--%s: want %s", flag, strings.Join(known, " or "))
		}
		return nil
	}
	const mostClients = 4096
	if len(f.clients) == 0 || slices.Min(f.clients) < 1 || slices.Max(f.clients) > mostClients {
		return fmt.Errorf("--clients must be from 1 to %d", mostClients)
	}
	if f.duration == 0 {
		return errors.New("--duration must be above zero")
	}
	return errors.Join(among("guarantee", f.guarantees, benchGuarantees), among("carrier", f.carriers, benchCarriers))
}

func (f *benchFlags) run(c *call) error {
	if err := f.check(); err != nil {
		return err
	}
	clients := map[string]*client.Client{}
	for _, carrier := range f.carriers {
		cfg := c.cfg
		if cfg.Lazy = false; carrier == "shm" {
			cfg.Transport = client.Automatic // which answers at once if the leader is elsewhere
		}
		cl, err := client.Dial(c.ctx, cfg)
		if err != nil {
			return err
		}
		defer func() { _ = cl.Close() }()
		if carrier == "shm" && cl.Transport() != client.SharedMemory {
			if len(f.carriers) == 1 {
				return errors.New("shared memory needs Linux, and the leader on this machine")
			}
			complain(os.Stderr, "skipping shared memory, which needs Linux, and the leader on this machine")
			continue
		}
		clients[carrier] = cl
	}
	const row = "%-9s  %-7s  %7s  %10s  %8s  %8s  %8s  %8s  %8s  %6s\n"
	if !c.json {
		fmt.Fprintf(c.out, row, "GUARANTEE", "CARRIER", "CLIENTS", "CYCLES/S", "P50", "P90", "P99", "P99.9", "MAX", "ERRORS")
	}
	var results []benchView
	for _, n := range f.clients {
		for _, guarantee := range f.guarantees {
			for _, carrier := range f.carriers {
				if clients[carrier] == nil {
					continue
				}
				v := benchView{Guarantee: guarantee, Carrier: carrier, Clients: n}
				if err := f.measure(c.ctx, clients[carrier], &v); err != nil {
					return err
				}
				if results = append(results, v); !c.json {
					fmt.Fprintf(c.out, row, guarantee, carrier, strconv.Itoa(n), strconv.FormatFloat(v.PerSecond, 'f', 0, 64),
						roughly(v.P50), roughly(v.P90), roughly(v.P99), roughly(v.P999), roughly(v.Max), decimal(v.Errors))
				}
			}
		}
	}
	return answer(c, results, "")
}

// benchWorker is one client's loop.
type benchWorker struct {
	name      string
	cycles    atomic.Uint64 // for the progress line
	latencies histogram
	errors    uint64
	lastError error
}

// run measures the cycles that end after from. It goes on until it has one.
func (w *benchWorker) run(ctx context.Context, c *client.Client, guarantee client.Option, from, until time.Time) {
	// A context that can end costs a little on every call; Close ends a wait instead.
	steady, opts := context.WithoutCancel(ctx), []client.Option{guarantee}
	began, start, end := time.Now(), time.Until(from), time.Until(until)
	for last := time.Duration(0); (last < end || w.latencies.count == 0) && ctx.Err() == nil; {
		hold, err := c.Lock(steady, w.name, opts...)
		if err == nil {
			err = hold.Unlock(steady)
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

func (f *benchFlags) measure(ctx context.Context, c *client.Client, v *benchView) error {
	guarantee, carrier := client.Durable(), c.Transport()
	if v.Guarantee == "fast" {
		guarantee = client.Fast() // the warm-up's first request has the leader take its lease
	}
	from := time.Now().Add(f.warmUp)
	until := from.Add(f.duration)
	workers := make([]benchWorker, v.Clients)
	var running sync.WaitGroup
	for i := range workers {
		lock := uint(i)
		if f.locks > 0 {
			lock %= f.locks
		}
		workers[i].name = fmt.Sprintf("%s%d.%d", f.prefix, c.Session(), lock)
		running.Go(func() { workers[i].run(ctx, c, guarantee, from, until) })
	}
	finished := make(chan struct{})
	go func() {
		running.Wait()
		close(finished)
	}()
	if err := showProgress(ctx, v, workers, from, until, finished); err != nil {
		return err
	}
	elapsed := time.Since(from)
	var all histogram
	var lastError error
	for i := range workers {
		w := &workers[i]
		if all.merge(&w.latencies); w.lastError != nil {
			v.Errors, lastError = v.Errors+w.errors, w.lastError
		}
	}
	if all.count == 0 {
		return lastError
	}
	if lastError != nil {
		complain(os.Stderr, "the last error was: "+lastError.Error())
	}
	if now := c.Transport(); now != carrier {
		complain(os.Stderr, fmt.Sprintf("the carrier changed from %v to %v during this case", carrier, now))
	}
	v.Cycles, v.PerSecond = all.count, float64(all.count)/elapsed.Seconds()
	v.P50, v.P90, v.P99, v.P999, v.Max = all.quantile(0.5), all.quantile(0.9), all.quantile(0.99), all.quantile(0.999), all.max
	return nil
}

// showProgress keeps one line up to date on a terminal, and elsewhere prints one
// every few seconds, until the workers have finished.
func showProgress(ctx context.Context, v *benchView, workers []benchWorker, from, until time.Time, finished <-chan struct{}) error {
	every, format := 5*time.Second, "%s\n"
	if isTerminal(os.Stderr) {
		every, format = 200*time.Millisecond, "\r\x1b[K%s"
		defer fmt.Fprintf(os.Stderr, format, "")
	}
	tick := time.NewTicker(every)
	defer tick.Stop()
	for giveUp := time.After(time.Until(until) + benchOvertime); ; {
		select {
		case <-finished:
			return ctx.Err()
		case <-ctx.Done():
			return ctx.Err()
		case <-giveUp:
			return fmt.Errorf("%w: a cycle has had no answer for %v", client.ErrUnavailable, benchOvertime)
		case <-tick.C:
		}
		state := "warming up"
		if elapsed := time.Since(from); elapsed > 0 {
			var cycles uint64
			for i := range workers {
				cycles += workers[i].cycles.Load()
			}
			state = fmt.Sprintf("%3d%%, %.0f cycles/s", min(100*elapsed/until.Sub(from), 100), float64(cycles)/elapsed.Seconds())
		}
		fmt.Fprintf(os.Stderr, format, fmt.Sprintf("%s over %s, %d at once: %s", v.Guarantee, v.Carrier, v.Clients, state))
	}
}
