package workload

import (
	"fmt"
	"time"

	"github.com/quorlock/quorlock/jepsen/internal/history"
)

const ms = time.Millisecond

// shortTTL is the lease of holds that are meant to run out now and then.
const shortTTL = 300 * ms

type steps = []func(*worker)

// catalogue lists the workloads. Each step has a goroutine, which repeats it with a rest of about the given length.
var catalogue = []struct {
	name  string
	rest  time.Duration
	steps steps
}{
	{"mutex", 300 * ms, steps{(*worker).mutex}},
	{"rwlock", 400 * ms, steps{(*worker).rwlock}},
	{"semaphore", 400 * ms, steps{(*worker).semaphore}},
	{"multi", 400 * ms, steps{(*worker).multi}},
	{"counter", 300 * ms, steps{(*worker).counter}},
	{"validate", 400 * ms, steps{(*worker).mutex, (*worker).validate, (*worker).validate}},
	{"fast", 100 * ms, steps{(*worker).fastLock, (*worker).fastLock}},
	{"mixed", 200 * ms, steps{(*worker).mixed}},
	{"sequence", 150 * ms, steps{(*worker).sequence}},
	{"register", 400 * ms, steps{(*worker).update}},
	{"queue", 100 * ms, steps{(*worker).queue}},
	{"dflockd", 600 * ms, steps{(*worker).dflockd}},
	{"value", 400 * ms, steps{(*worker).value}},
	{"owner", 300 * ms, steps{(*worker).owner}},
	{"convert", 400 * ms, steps{(*worker).convert}},
	{"saved", 500 * ms, steps{(*worker).saved}},
	{"http", 800 * ms, steps{(*worker).httpLock, (*worker).httpAdd}},
	{"redis", 800 * ms, steps{(*worker).redisLock, (*worker).redisCount, (*worker).mutex}},
	{"cached", 800 * ms, steps{(*worker).cached, (*worker).cached, (*worker).cachedRival, (*worker).tryIdle}},
}

// Names lists the workloads.
func Names() (names []string) {
	for _, load := range catalogue {
		names = append(names, load.name)
	}
	return names
}

// durable makes a claim on keys of the present group, and keeps it a moment.
func (w *worker) durable(claim history.Claim, keys ...string) {
	o := history.Op{Group: w.group(), Claim: claim}
	for _, key := range keys {
		o.Keys = append(o.Keys, o.Group+"."+key)
	}
	length := w.between(0, 250*ms)
	o.Waits = w.chance(30)
	if w.chance(10) {
		o.TTL, length = shortTTL, w.between(0, 2*shortTTL)
	}
	w.with(o, func(t *trackedHold) { t.keep(length) })
}

func (w *worker) mutex()  { w.durable(history.Claim{}, "a") }
func (w *worker) rwlock() { w.durable(history.Claim{Shared: w.chance(65)}, "a") }

func (w *worker) semaphore() { w.durable(history.Claim{Limit: 3, Weight: 1 + w.IntN(2)}, "a") }

func (w *worker) multi() {
	keys := []string{"a", "b", "c", "d"}
	w.Shuffle(len(keys), func(i, j int) { keys[i], keys[j] = keys[j], keys[i] })
	w.durable(history.Claim{}, keys[:1+w.IntN(3)]...)
}

func (w *worker) fastLock() {
	if w.fast() {
		w.contend(history.Op{Keys: []string{fmt.Sprintf("fast.%d", w.IntN(4))}, Fast: true})
	}
}

func (w *worker) mixed() {
	first := w.IntN(3)
	o := history.Op{Keys: []string{fmt.Sprintf("mixed.%d", first)}, Fast: w.chance(50) && w.fast()}
	if w.chance(20) {
		o.Keys = append(o.Keys, fmt.Sprintf("mixed.%d", (first+1)%3))
	} else {
		o.Shared = w.chance(25)
	}
	w.contend(o)
}

// contend takes a hold and treats it in one of the ways that stress a fast grant.
func (w *worker) contend(o history.Op) {
	o.Waits = w.chance(40)
	if w.chance(20) {
		o.TTL = shortTTL
	}
	w.with(o, func(t *trackedHold) {
		switch n := w.IntN(100); {
		case o.TTL > 0 && n < 50:
			t.keep(w.between(0, o.TTL))
			t.extend(w.chance(70) && w.fast())
			t.keep(w.between(0, 2*o.TTL))
		case o.TTL > 0:
			t.keep(2 * o.TTL) // it expires, and passes to whoever waits
		case n < 35: // gone before its batch is cut
		case n < 70:
			t.keep(w.between(0, 30*ms))
		case n < 90:
			t.confirm()
			t.keep(w.between(0, 200*ms))
		default:
			t.keep(w.between(200*ms, 800*ms))
		}
	})
}

func (w *worker) counter() {
	group := w.group()
	counter := w.client.Counter(group)
	// Arguments are as good as unique, so that a change applied twice cannot pass for another.
	o, ctx, cancel := w.begin(history.Op{
		Kind: history.Add, Keys: []string{group}, Group: group, Argument: 1 + w.Uint64N(1<<20),
	})
	defer cancel()
	var err error
	if w.chance(60) {
		o.Result, err = counter.Add(ctx, o.Argument)
	} else {
		o.Kind, o.Argument = history.Load, 0
		o.Result, err = counter.Load(ctx)
	}
	w.end(o, true, err)
	w.runner.Record(o)
	if o.Kind != history.Load || err != nil {
		return
	}
	o, ctx, cancel = w.begin(history.Op{
		Kind: history.Swap, Keys: o.Keys, Group: group, Expected: o.Result, Argument: 1 + w.Uint64N(1<<30),
	})
	defer cancel()
	var swapped bool
	o.Result, swapped, err = counter.CompareAndSwap(ctx, o.Expected, o.Argument)
	w.end(o, swapped, err)
	w.runner.Record(o)
}

func (w *worker) sequence() {
	o, ctx, cancel := w.begin(history.Op{
		Kind: history.Next, Keys: []string{"sequence"}, Fast: w.chance(90) && w.fast(),
	})
	defer cancel()
	var err error
	o.Result, err = w.client.Next(ctx, o.Keys[0], guarantee(o.Fast))
	w.end(o, true, err)
	w.runner.Record(o)
}

// update adds one to the register the careless way: it never looks at its
// hold again, and sometimes sleeps past the lease. Only the token protects it.
func (w *worker) update() {
	claim := history.Op{
		Keys: []string{"register"}, Fast: w.chance(50) && w.fast(), Claim: history.Claim{TTL: shortTTL, Waits: true},
	}
	w.with(claim, func(t *trackedHold) {
		use := func(kind history.Kind, value uint64) *history.Op {
			o := &history.Op{
				Client: w.cfg.Name, Workload: w.workload, Kind: kind, Keys: claim.Keys, Token: t.op.Token,
				Argument: value,
			}
			w.runner.UseRegister(o)
			return o
		}
		if read := use(history.Read, 0); read.Outcome == history.OK {
			time.Sleep(w.between(0, 40*ms))
			if w.chance(5) {
				time.Sleep(2 * shortTTL)
			}
			use(history.Write, read.Result+1)
		}
	})
}

// queue keeps a line of waiters at one lock, so that a failover finds some.
func (w *worker) queue() {
	w.enqueue(history.Op{Keys: []string{"queue"}}, w.between(100*ms, 250*ms))
}
