package sim

import (
	"fmt"
	"math/rand/v2"
	"runtime/debug"
	"slices"
	"time"
)

type phase uint8

const (
	faulty   phase = iota
	healed         // no new faults
	draining       // no new jobs either
)

const (
	// settling is what clients may take to find the leader once all is well.
	settling = 1500 * ms
	// drainLimit covers every session and TTL that a run leaves behind.
	drainLimit = 10 * time.Second
)

// plan is the faults and jobs of one run. Each run leaves many out, which finds
// more bugs than a little of everything in every run.
type plan struct {
	nodes, clients, workers, names int
	window                         int // batches in flight

	length, lullAt         time.Duration // of the faulty phase; when fast requests stop
	calm                   time.Duration // how long the jobs go on after the faults have worn off
	emptyCaches            bool          // clients do so when their jobs are over
	latency, think, work   time.Duration
	rivalsThink            time.Duration // for so much longer than the first client, which then has the names to itself
	faultEvery             time.Duration
	validateEvery          time.Duration // for each hold; zero for never
	staleReads             float64
	fast, ttls, alarms     float64
	cancels, conversions   float64
	onDisconnect           float64
	stalls, staleProposals float64
	aim                    [featCount]float64
	jobs                   []func(*client)
	faults                 []func(*world)
}

func (w *world) drawPlan() plan {
	p := plan{
		nodes: pick(w, 3, 3, 3, 5), clients: 2 + w.rng.IntN(3), workers: 1 + w.rng.IntN(2), names: pick(w, 1, 1, 2, 3),
		length: w.between(time.Second, 3*time.Second), lullAt: eternity, calm: 200 * ms,
		latency: pick(w, 100*us, ms, 4*ms), think: pick(w, 40*ms, 150*ms), work: pick(w, 10*ms, 60*ms, 200*ms),
		faultEvery: pick(w, 150*ms, 500*ms, time.Second), window: pick(w, 1, 2, 16),
		fast: pick(w, 0, 0.5, 0.9, 1, 1), ttls: pick(w, 0, 0.3, 0.9), alarms: pick(w, 0, 0.5, 1),
		cancels: pick(w, 0, 0.05, 0.3), conversions: pick(w, 0, 0.1, 0.4), onDisconnect: pick(w, 0, 0, 0.5),
		stalls: pick(w, 0, 0.002, 0.02), staleProposals: pick(w, 0, 0, 0.02),
		jobs: append(some(w, jobs), (*client).lockAlone), faults: append(some(w, faults), pick(w, faults...)),
	}
	p.aim[beforeCommit], p.aim[insideFence], p.aim[leaseGivenUp] = pick(w, 0, 0.02, 0.1), pick(w, 0, 0.5, 0.9), 0.8
	// An exact read hurries a commit, which narrows the windows of other flaws.
	p.validateEvery, p.staleReads = pick(w, 0, 0, 100*ms, 400*ms), pick(w, 0.5, 1)
	p.aim[afterCommit] = pick(w, 0, 0, 0.03)
	if p.fast > 0 && w.chance(0.15) { // long enough for the leader to give up its lease
		p.lullAt = w.between(200*ms, 500*ms)
		p.length = p.lullAt + 3*time.Second
		p.faultEvery, p.staleProposals, p.aim[afterCommit], p.aim[beforeCommit] = 4*time.Second, 0, 0, 0
	}
	if p.lullAt == eternity && w.chance(0.4) {
		w.addCaching(&p)
	}
	return p
}

// addCaching mixes in cached jobs, at times so many that a name stays with one client for a while.
func (w *world) addCaching(p *plan) {
	cached := append(some(w, cachedJobs), pick(w, cachedJobs[:3]...))
	if w.chance(0.5) { // a call on other terms empties the cache
		cached = cached[len(cached)-1:]
	}
	p.jobs = append(p.jobs, slices.Repeat(cached, pick(w, 2, 10, 100))...)
	p.workers, p.think = 1+w.rng.IntN(3), pick(w, 10*ms, 40*ms, 150*ms)
	p.aim[beforeRecall] = pick(w, 0, 0.1, 0.5)
	p.rivalsThink = pick(w, 0, 400*ms, time.Second)
	p.calm, p.emptyCaches = pick(w, 200*ms, time.Second), w.chance(0.8)
}

func some[T any](w *world, all []T) []T {
	return slices.DeleteFunc(slices.Clone(all), func(T) bool { return w.chance(0.5) })
}

// run plays one seed. A trace changes nothing but the cost.
func run(seed uint64, t *trace) (w *world) {
	w = &world{
		rng: rand.New(rand.NewPCG(seed, 0)), trace: t, history: newHistory(), calmSince: eternity, fastAgain: eternity,
		orderlySince: eternity,
	}
	defer func() {
		if cause := recover(); cause != nil {
			w.violate("", w.now, "panic: %v\n%s", cause, debug.Stack())
		}
	}()
	w.plan = w.drawPlan()
	w.populate()
	w.keepElecting()
	w.keepStriking()
	w.runUntil(w.plan.length)

	w.log("", "the faults stop")
	w.phase, w.fastAgain, w.calmSince = healed, 0, w.now+maxOutage+settling
	w.orderlySince = w.calmSince
	w.operator.at(w.calmSince, w.keepCheckingWaits)
	w.runUntil(w.calmSince + w.plan.calm)

	w.phase = draining
	for end := w.now + drainLimit; w.failure == nil && w.unfinished() != ""; w.runUntil(w.now + 100*ms) {
		if w.now > end {
			w.violate("", w.plan.length, "%v after the last fault, %s", w.now-w.plan.length, w.unfinished())
		}
	}
	w.checkHolds()
	w.checkReads()
	w.checkData()
	return w
}

func (w *world) populate() {
	w.operator = w.newProcess("operator")
	lease := pick(w, 100*ms, 300*ms, 300*ms)
	for i := range w.plan.nodes {
		n := &node{
			process: w.newProcess(fmt.Sprintf("n%d", i+1)),
			lease:   pick(w, lease, lease, lease, w.between(50*ms, 500*ms)),
		}
		w.nodes = append(w.nodes, n)
		n.boot()
	}
	for i := range w.plan.clients {
		c := &client{
			process: w.newProcess(fmt.Sprintf("c%d", i+1)), ttl: pick(w, 300*ms, 600*ms, 2*time.Second),
			stallAfter: pick(w, 50*ms, 150*ms, 500*ms), timeout: pick(w, 200*ms, time.Minute),
		}
		w.clients = append(w.clients, c)
		c.boot()
	}
}

// unfinished says what keeps the run from being over, or returns "".
func (w *world) unfinished() string {
	for _, c := range w.clients {
		switch {
		case c.connection == nil:
			return c.name + " has no leader"
		case c.working > 0 || c.state.Unfinished() != 0 || c.state.Unanswered() != 0:
			return fmt.Sprintf("%s has %d workers stuck, %d calls unfinished and %d unanswered",
				c.name, c.working, c.state.Unfinished(), c.state.Unanswered())
		}
	}
	if s := w.history.committed.Summary(); s.Holds+s.Waiters > 0 || s.Sessions != len(w.clients) {
		return fmt.Sprintf("%d holds, %d waiters and %d sessions remain for %d idle clients",
			s.Holds, s.Waiters, s.Sessions, len(w.clients))
	}
	return ""
}
