// Package workload is what a client process does during a run, through the
// real client, and how it writes that down.
package workload

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quorlock/quorlock/jepsen/internal/history"
	"github.com/quorlock/quorlock/rpc/client"
)

const (
	// opTimeout is how long an operation may take before its outcome is unknown.
	opTimeout = 3 * time.Second
	// generation is how long linearizable workloads keep to one group of keys.
	// That bounds each search, and how far an unknown outcome can blur it.
	generation = 4 * time.Second
)

// Node is where a client finds one node.
type Node struct {
	Name                                         string
	Released                                     bool // it runs the release
	ClientAddr, DflockdAddr, HTTPAddr, RedisAddr string
}

// Runner is the process that runs the test.
type Runner interface {
	Record(*history.Op)
	Nodes() []Node
	// UseRegister fills in the outcome of a read or a write.
	UseRegister(*history.Op)
}

// Config describes the work of one client process.
type Config struct {
	Name      string
	Seed      uint64
	Clock     history.Clock
	Workloads []string
	Load      int // how many copies of each workload run
}

// Driver runs workloads on one session.
type Driver struct {
	cfg     Config
	dial    client.Config
	tls     *tls.Config // for the front ends
	client  *client.Client
	second  *client.Client // another session, opened on first use
	http    *http.Client
	carrier history.Carrier
	runner  Runner

	working    context.Context // ends with Stop
	stop       context.CancelFunc
	keeping    atomic.Bool
	workers    sync.WaitGroup
	fastPaused atomic.Int64 // a history.Time, until which nothing fast is asked
	recent     recent
	readers    readers
}

// Connect opens the session.
func Connect(cfg Config, dial client.Config, runner Runner) (*Driver, error) {
	d := &Driver{cfg: cfg, dial: dial, runner: runner, carrier: history.TCP}
	d.working, d.stop = context.WithCancel(context.Background())
	if dial.Transport == client.SharedMemory {
		d.carrier = history.SharedMemory
	}
	var err error
	d.tls, err = frontEndTLS(dial.Auth)
	if err != nil {
		return nil, err
	}
	d.http = &http.Client{Transport: &http.Transport{DialContext: d.dialFrontEnd}}
	d.client, err = client.Dial(context.Background(), dial)
	if err != nil {
		return nil, err
	}
	dial.Lazy = true
	d.second, err = client.Dial(context.Background(), dial)
	return d, err
}

// Start sets the workloads going.
func (d *Driver) Start() {
	for _, load := range catalogue {
		if !slices.Contains(d.cfg.Workloads, load.name) {
			continue
		}
		for i, step := range slices.Repeat(load.steps, d.cfg.Load) {
			w := d.newWorker(load.name, i)
			d.workers.Go(func() {
				for sleep(d.working, w.between(0, 2*load.rest)) {
					step(w)
				}
			})
		}
	}
}

// Stop waits for the operations under way. The session stays open, so whatever it has leaked stays too.
func (d *Driver) Stop() {
	d.stop()
	d.workers.Wait()
}

// PauseFast holds back fast requests until the given time, so that the leader gives up its lease.
func (d *Driver) PauseFast(until history.Time) { d.fastPaused.Store(int64(until)) }

// Probe takes and releases a lock under each guarantee.
func (d *Driver) Probe(ctx context.Context) error {
	for _, guarantee := range []client.Option{client.Durable(), client.Fast()} {
		h, err := d.client.Lock(ctx, "probe."+d.cfg.Name, guarantee)
		if err == nil {
			err = h.Unlock(ctx, client.Durable())
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// LeakClaims takes a lock, a share and a place in a queue, and never gives them up.
func (d *Driver) LeakClaims(ctx context.Context) error {
	name := "leaked." + d.cfg.Name
	_, err1 := d.client.Lock(ctx, name)
	_, err2 := d.client.Enqueue(ctx, name)
	_, err3 := d.client.Lock(ctx, "leaked.shared", client.Shared(), client.Fast())
	return errors.Join(err1, err2, err3)
}

// worker is one thread of a workload.
type worker struct {
	*Driver
	*rand.Rand
	workload string
}

func (d *Driver) newWorker(workload string, thread int) *worker {
	stream := crc32.ChecksumIEEE(fmt.Appendf(nil, "%s %s %d", d.cfg.Name, workload, thread))
	return &worker{Driver: d, Rand: rand.New(rand.NewPCG(d.cfg.Seed, uint64(stream))), workload: workload}
}

func (w *worker) now() history.Time { return w.cfg.Clock.Now() }

func (w *worker) chance(percent int) bool { return w.IntN(100) < percent }

func (w *worker) between(least, most time.Duration) time.Duration {
	return least + time.Duration(w.Int64N(int64(most-least)+1))
}

// fast reports whether a fast request may be made now.
func (w *worker) fast() bool { return w.now() >= history.Time(w.fastPaused.Load()) }

// group returns the name that every client uses at this time.
func (w *worker) group() string { return fmt.Sprintf("%s.%d", w.workload, w.now()/generation) }

// begin stamps an operation that is about to be called.
func (w *worker) begin(o history.Op) (*history.Op, context.Context, context.CancelFunc) {
	return w.beginWithin(o, opTimeout)
}

func (w *worker) beginWithin(o history.Op, limit time.Duration) (*history.Op, context.Context, context.CancelFunc) {
	if o.Carrier == "" {
		o.Carrier = w.carrier
	}
	o.Client, o.Workload, o.Call = w.cfg.Name, w.workload, w.now()
	ctx, cancel := context.WithTimeout(context.Background(), limit)
	return &o, ctx, cancel
}

// end stamps an operation that has returned. Every error is an unknown outcome.
func (w *worker) end(o *history.Op, yes bool, err error) {
	o.Return = w.now()
	switch {
	case err != nil:
		o.Outcome, o.Error = history.Unknown, err.Error()
	case yes:
		o.Outcome = history.OK
	default:
		o.Outcome = history.Refused
	}
}

// except returns nil for an error that is a definite answer.
func except(err, answer error) error {
	if errors.Is(err, answer) {
		return nil
	}
	return err
}

// exceptBusy returns nil if the leader said "busy". A call that gave up in a queue says so too,
// but without an answer from the leader, so its outcome is unknown.
func exceptBusy(ctx context.Context, err error) error {
	if errors.Is(err, client.ErrBusy) && ctx.Err() == nil {
		return nil
	}
	return err
}

func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return ctx.Err() == nil
	case <-ctx.Done():
		return false
	}
}
