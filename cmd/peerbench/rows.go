package main

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/quorlock/quorlock/rpc/client"
)

// row is one kind of work: ours first, then the rivals'.
type row struct {
	name    string
	entries []*entry
}

// entry is one system's part in a row.
type entry struct {
	system system
	load   load
	fault  leaderFault // if set, the figure is the time to recover from it
	target float64     // for a rival: how many times better ours should be; zero if it is only shown

	figures sample // cycles a second, or seconds
	latency histogram
}

// advantage is how many times better ours did than a rival.
func (r row) advantage(rival *entry) float64 {
	ratio := r.entries[0].figures.median() / rival.figures.median()
	if rival.fault != 0 {
		return 1 / ratio
	}
	return ratio
}

// systems is the systems under test. A rival that is not installed is nil.
type systems struct {
	ours                            quorlock
	redis, redlock, etcd, zookeeper system
}

func (f systems) rows() []row {
	durable, tcp, ring := f.ours, f.ours.fastOver(client.TCP), f.ours.fastOver(client.SharedMemory)
	one, many, contended := load{clients: 1}, load{clients: 64}, load{clients: 16, oneKey: true}
	batches, validation := load{clients: 1, batch: 31}, load{goroutines: 64, validate: true}
	runs := func(s system, l load, target float64) *entry { return &entry{system: s, load: l, target: target} }
	recovers := func(s system, h leaderFault, target float64) *entry {
		return &entry{system: s, fault: h, target: target}
	}
	in := func(name string, entries ...*entry) row {
		r := row{name: name}
		for _, e := range entries {
			if e.system != nil {
				r.entries = append(r.entries, e)
			}
		}
		return r
	}
	return []row{
		in("one client, shared memory", runs(ring, one, 0), runs(f.redis, one, 25)),
		in("one client, TCP", runs(tcp, one, 0), runs(f.redis, one, 1.2), runs(f.redlock, one, 0)),
		in("64 clients", runs(tcp, many, 0), runs(f.redis, many, 1.4), runs(f.redlock, many, 0)),
		in("64 goroutines on one client", runs(tcp, load{clients: 1, goroutines: 64}, 0), runs(f.redis, many, 10)),
		in("batches of 31", runs(tcp, batches, 0), runs(f.redis, batches, 3)),
		in("16 clients, one key", runs(tcp, contended, 0), runs(f.redis, contended, 2)),
		in("one client, durable", runs(durable, one, 0), runs(f.etcd, one, 1), runs(f.zookeeper, one, 0)),
		in("64 clients, durable", runs(durable, many, 0), runs(f.etcd, many, 4), runs(f.zookeeper, many, 4)),
		in("16 clients, one key, durable", runs(durable, contended, 0), runs(f.etcd, contended, 3),
			runs(f.zookeeper, contended, 0)),
		in("validation on a follower, 64 goroutines", runs(durable, validation, 0), runs(f.etcd, validation, 3)),
		in("leader killed", recovers(durable, killed, 0), recovers(f.etcd, killed, 15)),
		in("leader killed, fast path in use", recovers(tcp, killed, 0), recovers(f.etcd, killed, 3)),
		in("leader frozen", recovers(durable, frozen, 0), recovers(f.etcd, frozen, 2)),
		in("leader frozen, fast path in use", recovers(tcp, frozen, 0), recovers(f.etcd, frozen, 2)),
	}
}

// run measures a row in interleaved rounds, so that a change in the machine's
// mood falls on all systems alike.
func (r row) run(ctx context.Context, rounds int, each time.Duration, progress io.Writer) error {
	measures := make([]func() (float64, error), len(r.entries))
	for i, e := range r.entries {
		measure, done, err := e.prepare(ctx, each)
		if done != nil {
			defer done()
		}
		measures[i] = measure
		if err != nil {
			return fmt.Errorf("%s, %s: %w", r.name, e.system.label(), err)
		}
	}
	for range rounds {
		for i, e := range r.entries {
			figure, err := measures[i]()
			if err != nil {
				return fmt.Errorf("%s, %s: %w", r.name, e.system.label(), err)
			}
			e.figures = append(e.figures, figure)
		}
		fmt.Fprint(progress, ".")
	}
	return nil
}

func (e *entry) prepare(
	ctx context.Context, each time.Duration,
) (measure func() (float64, error), done func(), err error) {
	if e.fault != 0 {
		return func() (float64, error) { return recovery(ctx, e.system.(replicated), e.fault, nil) }, nil, nil
	}
	steps, cycles, done, err := e.load.prepare(ctx, e.system)
	return func() (float64, error) {
		if _, err := drive(ctx, steps, each/5, new(histogram)); err != nil { // to warm up
			return 0, err
		}
		rate, err := drive(ctx, steps, each, &e.latency)
		return rate * float64(cycles), err
	}, done, err
}
