// Package sim runs the real lock table, leader term, FSM, wire codecs and
// client state over a simulated log, network and clocks, and checks the
// guarantees on true time, which no real process can read.
//
// One seed draws a whole run, and replays it exactly:
//
//	go test ./jepsen/sim -run TestSimulation -seed 1 -seeds 5000
//
// The drivers here stand in for those of packages cluster and rpc/client. They
// are harsher: a deposed leader serves on, and any step may stall.
package sim

import (
	"container/heap"
	"math/rand/v2"
	"time"
)

const (
	us = time.Microsecond
	ms = time.Millisecond
	// maxSkew is how far apart clock rates may be, in parts per million.
	maxSkew = 10_000
	// eternity is later than the end of any run.
	eternity = time.Hour
)

// world is one run. Its times are true time, counted from the start.
type world struct {
	rng    *rand.Rand
	now    time.Duration
	events events
	posted uint64

	plan      plan
	processes []*process
	nodes     []*node
	clients   []*client
	operator  *process // never paused, crashed or cut off
	lastTerm  raftTerm
	phase     phase
	calmSince time.Duration // when the last fault had worn off; eternity until that is known
	// orderlySince is calmSince, or when the sessions of dead clients had ended, if that was later.
	orderlySince time.Duration
	fastAgain    time.Duration // the end of the lull in fast requests

	history history
	tally   tally
	trace   *trace // nil unless the run is being explained
	failure *violation
}

// process is a node or a client: something with a clock, that can stop.
type process struct {
	world       *world
	name        string
	index       int
	skew        int64 // parts per million by which its clock runs fast
	origin      time.Duration
	life        int // a crash starts another, and voids the events of the last
	pausedUntil time.Duration
	cutUntil    []time.Duration // by the index of the receiver
}

func (w *world) newProcess(name string) *process {
	p := &process{world: w, name: name, index: len(w.processes), origin: w.between(0, time.Minute)}
	p.skew = pick(w, 0, maxSkew, w.rng.Int64N(maxSkew+1))
	p.cutUntil = make([]time.Duration, 1+w.plan.nodes+w.plan.clients)
	w.processes = append(w.processes, p)
	return p
}

func (p *process) clock() time.Duration {
	now := p.world.now
	return p.origin + now + time.Duration(int64(now)*p.skew/1e6)
}

// when returns the true time at which the process's clock reaches reading.
func (p *process) when(reading time.Duration) time.Duration {
	d := int64(min(max(reading, p.origin)-p.origin, eternity))
	return time.Duration((d*1e6 + 1e6 + p.skew - 1) / (1e6 + p.skew))
}

func (p *process) paused() bool { return p.pausedUntil > p.world.now }

// at has the process do something, unless it crashes first.
func (p *process) at(t time.Duration, do func()) {
	w := p.world
	w.posted++
	heap.Push(&w.events, &event{max(t, w.now), w.posted, p, p.life, do})
}

func (p *process) after(d time.Duration, do func()) { p.at(p.world.now+d, do) }

type event struct {
	at    time.Duration
	order uint64
	on    *process
	life  int
	do    func()
}

// runUntil plays events up to the given time, or until the run has failed.
func (w *world) runUntil(end time.Duration) {
	for w.failure == nil && len(w.events) > 0 && w.events[0].at <= end {
		e := heap.Pop(&w.events).(*event)
		w.now = e.at
		switch {
		case e.life != e.on.life:
		case e.on.paused():
			e.on.at(e.on.pausedUntil, e.do)
		default:
			e.do()
		}
		if w.posted > maxEvents {
			w.violate("", w.now, "livelock: more than %d events", maxEvents)
		}
	}
	if w.failure == nil {
		w.now = end
	}
}

const maxEvents = 2_000_000

type events []*event

func (h events) Len() int      { return len(h) }
func (h events) Swap(i, j int) { h[i], h[j] = h[j], h[i] }
func (h *events) Push(e any)   { *h = append(*h, e.(*event)) }

func (h events) Less(i, j int) bool {
	return h[i].at < h[j].at || (h[i].at == h[j].at && h[i].order < h[j].order)
}

func (h *events) Pop() any {
	last := len(*h) - 1
	e := (*h)[last]
	*h = (*h)[:last]
	return e
}

func (w *world) between(low, high time.Duration) time.Duration {
	return low + time.Duration(w.rng.Int64N(int64(high-low)+1))
}

// upTo draws a duration that is as often small as large.
func (w *world) upTo(high time.Duration) time.Duration {
	return w.between(us, max(high>>(2*w.rng.IntN(4)), us))
}

func (w *world) chance(p float64) bool { return w.rng.Float64() < p }

func pick[T any](w *world, from ...T) T { return from[w.rng.IntN(len(from))] }
