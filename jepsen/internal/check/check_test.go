package check

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/jepsen/internal/history"
)

type (
	op  = history.Op
	ops = []*history.Op
	at  = history.Time
)

func with(o *op, changes ...func(*op)) *op {
	o.Group = "g"
	if o.Keys == nil {
		o.Keys = []string{"a"}
	}
	for _, change := range changes {
		change(o)
	}
	return o
}

// held is granted between call and call+1, let go at until, and released by until+1.
func held(token uint64, call, until at, changes ...func(*op)) *op {
	return with(&op{
		Kind: history.Acquire, Outcome: history.OK, Token: token, Call: call, Return: call + 1,
		Hold: &history.Hold{Until: until, Released: until + 1},
	}, changes...)
}

func did(kind history.Kind, outcome history.Outcome, call at, changes ...func(*op)) *op {
	return with(&op{Kind: kind, Outcome: outcome, Call: call, Return: call + 1}, changes...)
}

func busy(call at, changes ...func(*op)) *op {
	return did(history.Acquire, history.Refused, call, changes...)
}

func asked(token uint64, call at, outcome history.Outcome, changes ...func(*op)) *op {
	return with(did(history.Validate, outcome, call, changes...), func(o *op) { o.Token = token })
}

func counted(kind history.Kind, outcome history.Outcome, call at, argument, result uint64) *op {
	return did(kind, outcome, call, func(o *op) { o.Argument, o.Result = argument, result })
}

func added(call at, argument, result uint64, changes ...func(*op)) *op {
	return with(counted(history.Add, ok, call, argument, result), changes...)
}

func put(call at, digest, version uint64, changes ...func(*op)) *op {
	return with(did(history.Put, ok, call, func(o *op) { o.Argument, o.Version = digest, version }), changes...)
}

func got(call at, digest, version uint64) *op {
	return did(history.Get, ok, call, func(o *op) { o.Result, o.Version = digest, version })
}

func extended(token uint64, call at, outcome history.Outcome, found uint64) *op {
	return did(history.Extend, outcome, call, func(o *op) { o.Token, o.Result = token, found })
}

// stuck is the wait of an owner that has the given token, which it gives up at 25.
func stuck(call at, key string, token uint64) *op {
	o := did(history.Acquire, unknown, call, on(key), having(token), queued(call+1), returns(25))
	o.Deadline = 25
	return o
}

func keyed(o *op)                     { o.Once = "key" }
func unanswered(o *op)                { o.Outcome = unknown }
func expects(digest uint64) func(*op) { return func(o *op) { o.Expected = digest } }
func from(token uint64) func(*op)     { return func(o *op) { o.From = token } }
func having(token uint64) func(*op)   { return func(o *op) { o.Holding = token } }
func shared(o *op)                    { o.Shared = true }
func cached(o *op)                    { o.Cached = true }
func idle(o *op)                      { o.Idle = true }
func elsewhere(o *op)                 { o.Client = "another" }
func lasts(o *op)                     { o.Lasting = true }
func waits(o *op)                     { o.Waits = true }
func unreleased(o *op)                { o.Hold.Released = 0 }
func permits(n int) func(*op)         { return func(o *op) { o.Limit, o.Weight = 3, n } }
func on(keys ...string) func(*op)     { return func(o *op) { o.Keys = keys } }
func returns(t at) func(*op)          { return func(o *op) { o.Return = t } }
func queued(t at) func(*op)           { return func(o *op) { o.Queued = t } }
func stale(d at) func(*op)            { return func(o *op) { o.Stale = d } }
func lost(t, promised at) func(*op) {
	return func(o *op) { o.Hold.Lost, o.Hold.Promised = t, promised }
}

const (
	ok      = history.OK
	refused = history.Refused
	unknown = history.Unknown
)

// Each case is a history that is right, and the nearest one that is wrong.
func TestCheckersTellRightFromWrong(t *testing.T) {
	holding := []checker{exclusion, linearLocks}
	locks, counters, values := []checker{linearLocks}, []checker{linearCounters}, []checker{linearValues}
	repeating, again := []checker{cachedTokens}, ops{held(1, 0, 5, cached), held(1, 10, 15, cached)}
	for name, c := range map[string]struct {
		checkers     []checker
		right, wrong ops
	}{
		"two writers": {holding, ops{held(1, 0, 10), held(2, 9, 20)}, ops{held(1, 0, 10), held(2, 8, 20)}},
		"a reader and a writer": {holding,
			ops{held(1, 0, 10, shared), held(2, 2, 10, shared)}, ops{held(1, 0, 10, shared), held(2, 2, 10)}},
		"too many permits": {holding,
			ops{held(1, 0, 10, permits(2)), held(2, 2, 10, permits(1))},
			ops{held(1, 0, 10, permits(2)), held(2, 2, 10, permits(2))}},
		"a second key": {holding,
			ops{held(1, 0, 10, on("a", "b")), held(2, 2, 10, on("c"))},
			ops{held(1, 0, 10, on("a", "b")), held(2, 2, 10, on("c", "b"))}},
		"a later holder with a lower token": {holding,
			ops{held(1, 0, 10), held(2, 0, 20, returns(15))}, ops{held(2, 0, 10), held(1, 0, 20, returns(15))}},

		"busy although released": {locks, ops{held(1, 0, 10, unreleased), busy(20)}, ops{held(1, 0, 10), busy(20)}},
		"busy before any unknown acquire": {locks,
			ops{did(history.Acquire, unknown, 0), busy(20)}, ops{busy(20), did(history.Acquire, unknown, 30)}},
		"a reader refused with no writer waiting": {locks,
			ops{held(1, 0, 20, shared), busy(2, waits, returns(10)), busy(5, shared)},
			ops{held(1, 0, 20, shared), busy(2, waits), busy(5, shared)}},
		"valid after its release": {locks, ops{held(1, 0, 10), asked(1, 10, ok)},
			ops{held(1, 0, 10), asked(1, 12, ok)}},
		"valid again": {locks,
			ops{held(1, 0, 10, unreleased), asked(1, 20, ok), asked(1, 30, refused)},
			ops{held(1, 0, 10, unreleased), asked(1, 20, refused), asked(1, 30, ok)}},
		"staler than allowed": {locks,
			ops{held(1, 0, 10), asked(1, 20, ok, stale(10))}, ops{held(1, 0, 10), asked(1, 20, ok, stale(5))}},
		"invalid for being new": {[]checker{linearLocks, validation},
			ops{held(1, 10, 30), asked(1, 12, ok, stale(10))}, ops{held(1, 10, 30), asked(1, 12, refused, stale(10))}},

		"an add applied twice": {counters,
			ops{counted(history.Add, ok, 0, 5, 0), counted(history.Load, ok, 10, 0, 5)},
			ops{counted(history.Add, ok, 0, 5, 0), counted(history.Load, ok, 10, 0, 10)}},
		"an unknown add undone": {counters,
			ops{counted(history.Add, unknown, 0, 5, 0), counted(history.Load, ok, 10, 0, 0),
				counted(history.Load, ok, 20, 0, 5)},
			ops{counted(history.Add, unknown, 0, 5, 0), counted(history.Load, ok, 10, 0, 5),
				counted(history.Load, ok, 20, 0, 0)}},
		"a swap refused although it matched": {counters,
			ops{counted(history.Swap, ok, 0, 7, 0), counted(history.Swap, refused, 10, 8, 7)},
			ops{counted(history.Swap, refused, 0, 7, 0)}},

		"an add applied again by its copy": {counters,
			ops{added(0, 5, 0, keyed), added(10, 5, 0, keyed), counted(history.Load, ok, 20, 0, 5)},
			ops{added(0, 5, 0, keyed), added(10, 5, 0, keyed), counted(history.Load, ok, 20, 0, 10)}},
		"copies with different answers": {[]checker{once},
			ops{added(0, 5, 0, keyed), added(10, 5, 0, keyed)}, ops{added(0, 5, 0, keyed), added(10, 5, 5, keyed)}},

		"a value that nobody put":   {values, ops{put(0, 7, 1), got(10, 7, 1)}, ops{put(0, 7, 1), got(10, 6, 1)}},
		"a value with two versions": {values, ops{put(0, 7, 1), got(10, 7, 1)}, ops{put(0, 7, 1), got(10, 7, 2)}},
		"a value brought back by a copy": {values,
			ops{put(0, 7, 0, keyed, unanswered), got(5, 7, 1), put(10, 8, 2), put(20, 7, 1, keyed), got(30, 8, 2)},
			ops{put(0, 7, 0, keyed, unanswered), got(5, 7, 1), put(10, 8, 2), put(20, 7, 1, keyed), got(30, 7, 1)}},
		"a put despite its condition": {values,
			ops{put(0, 7, 1), put(10, 8, 2, expects(7))}, ops{put(0, 7, 1), put(5, 9, 2), put(10, 8, 3, expects(7))}},

		"an extension refused": {[]checker{reuse},
			ops{held(1, 0, 10), extended(1, 10, refused, 0)}, ops{held(1, 0, 10), extended(1, 5, refused, 0)}},
		"an extension of another hold": {[]checker{reuse},
			ops{held(1, 0, 10), extended(1, 5, ok, 1)}, ops{held(1, 0, 10), extended(1, 5, ok, 2)}},
		"an extension after the release": {[]checker{reuse},
			ops{held(1, 0, 10, unreleased), extended(1, 20, ok, 1)}, ops{held(1, 0, 10), extended(1, 20, ok, 1)}},
		"a writer inside an upgrade": {[]checker{conversions},
			ops{held(1, 0, 5, shared), held(2, 2, 4, shared), held(3, 3, 20, from(1))},
			ops{held(1, 0, 5, shared), held(2, 2, 4), held(3, 3, 20, from(1))}},
		"a deadlock with nobody": {[]checker{deadlocks},
			ops{held(1, 0, 30), held(2, 0, 30, on("b")), stuck(5, "a", 2), busy(10, on("b"), having(1))},
			ops{held(1, 0, 30), held(2, 0, 30, on("b")), busy(10, on("b"), having(1))}},
		"a deadlock left standing": {[]checker{deadlocks},
			ops{held(1, 0, 30), held(2, 0, 9, on("b")), stuck(5, "a", 2), stuck(10, "b", 1)},
			ops{held(1, 0, 30), held(2, 0, 30, on("b")), stuck(5, "a", 2), stuck(10, "b", 1)}},

		"a token that falls on another key": {[]checker{tokens},
			ops{held(2, 0, 5), held(1, 1, 5, on("b"))}, ops{held(2, 0, 5), held(1, 2, 5, on("b"))}},
		"a token repeated with no cache": {[]checker{cachedTokens, exclusion},
			again, ops{held(1, 0, 5, cached), held(1, 10, 15)}},
		"a cached token at another client": {[]checker{cachedTokens, exclusion},
			again, ops{held(1, 0, 5, cached), held(1, 10, 15, cached, elsewhere)}},
		"a cached token on another key":  {repeating, again, ops{held(1, 0, 5, cached), held(1, 10, 15, cached, on("b"))}},
		"a cached token in another mode": {repeating, again, ops{held(1, 0, 5, cached, shared), held(1, 10, 15, cached)}},
		"a cached token after its loss":  {repeating, again, ops{held(1, 0, 5, cached, lost(5, 5)), held(1, 10, 15, cached)}},
		"two readers with one token": {repeating,
			ops{held(1, 0, 5, cached, shared), held(1, 4, 15, cached, shared)},
			ops{held(1, 0, 5, cached, shared), held(1, 3, 15, cached, shared)}},
		"a writer between cached reads": {repeating,
			ops{held(1, 0, 5, cached, shared), held(2, 6, 9, shared), held(1, 10, 15, cached, shared)},
			ops{held(1, 0, 5, cached, shared), held(2, 6, 9), held(1, 10, 15, cached, shared)}},
		"a reader between cached writes": {repeating,
			append(ops{held(2, 16, 19, shared)}, again...), append(ops{held(2, 6, 9, shared)}, again...)},
		"an idle hold called busy at once": {[]checker{recalls},
			ops{held(1, 0, 5, idle), busy(10, idle, returns(time.Second))}, ops{held(1, 0, 5, idle), busy(10, idle)}},
		"a number drawn twice": {[]checker{sequences},
			ops{counted(history.Next, ok, 0, 0, 9), counted(history.Next, ok, 0, 0, 3)},
			ops{counted(history.Next, ok, 0, 0, 9), counted(history.Next, ok, 0, 0, 9)}},
		"a hold lost early": {[]checker{kept}, ops{held(1, 0, 10, lost(10, 10))}, ops{held(1, 0, 9, lost(9, 10))}},
		"a long-lived hold lost": {[]checker{lasting},
			ops{held(1, 0, 10, lasts), held(2, 0, 9, lost(9, 9))}, ops{held(1, 0, 9, lasts, lost(9, 9))}},
		"a waiter passed": {[]checker{order},
			ops{held(2, 0, 40, queued(6), returns(30)), held(1, 5, 20, queued(7), returns(10))},
			ops{held(2, 0, 40, queued(4), returns(30)), held(1, 5, 20, queued(7), returns(10))}},
		"a lost update": {[]checker{register},
			ops{counted(history.Write, ok, 0, 1, 0), counted(history.Write, refused, 5, 1, 0)},
			ops{counted(history.Write, ok, 0, 1, 0), counted(history.Write, ok, 5, 1, 0)}},
	} {
		t.Run(name, func(t *testing.T) {
			for _, run := range c.checkers {
				right, wrong := run(&history.History{Ops: c.right}), run(&history.History{Ops: c.wrong})
				require.Equal(t, Pass, right.Verdict, right.Summary)
				require.Equal(t, Violation, wrong.Verdict)
				require.NotEmpty(t, wrong.Witness)
			}
		})
	}
}

func TestWitnessIsAFewOperations(t *testing.T) {
	var all ops
	for i := range at(50) {
		all = append(all, held(uint64(i+1), 10*i, 10*i+5))
	}
	culprit := asked(3, 307, ok)
	witness := linearLocks(&history.History{Ops: append(all, culprit)}).Witness
	require.LessOrEqual(t, len(witness), 5)
	require.Contains(t, witness, all[2])
	require.Same(t, culprit, witness[len(witness)-1])
}

func TestSearchThatTimesOutIsNoPass(t *testing.T) {
	all := ops{counted(history.Load, ok, 10, 0, 1)} // odd, and so no sum of these
	for i := range 40 {
		all = append(all, counted(history.Add, unknown, 0, 2<<i, 0))
	}
	require.Equal(t, Inconclusive, counterSpec.check(all, 10*time.Millisecond).Verdict)
}

func TestADamagedFolderIsMoreThanAFailureToRecover(t *testing.T) {
	require.Nil(t, intact(&history.History{Findings: []history.Finding{{Topic: history.Resumed}}}))
	require.Equal(t, Violation, intact(&history.History{Findings: []history.Finding{{Topic: history.Intact}}}).Verdict)
}

func TestVerdictOfAWholeRun(t *testing.T) {
	for name, c := range map[string]struct {
		spoil func(*history.History)
		want  Verdict
	}{
		"sound":                  {func(*history.History) {}, Pass},
		"no fault took effect":   {func(h *history.History) { h.Faults[0].Effective = false }, Inconclusive},
		"too few successes":      {func(h *history.History) { h.Run.Duration = time.Minute }, Inconclusive},
		"an idle workload":       {func(h *history.History) { h.Run.Workloads = []string{"counter"} }, Inconclusive},
		"a dead carrier":         {func(h *history.History) { h.Ops[1].Carrier = history.SharedMemory }, Inconclusive},
		"cut short":              {func(h *history.History) { h.Findings = h.Findings[:1] }, Inconclusive},
		"replicas not compared":  {func(h *history.History) { h.Replicas[1].Batch++ }, Inconclusive},
		"replicas differ":        {func(h *history.History) { h.Replicas[1].Digest++ }, Violation},
		"a cache with no hits":   {func(h *history.History) { h.Ops[0].Cached = true }, Inconclusive},
		"recalls never answered": {func(h *history.History) { with(h.Ops[1], idle, returns(time.Second)) }, Inconclusive},
		"a crash": {func(h *history.History) {
			h.Findings = slices.Insert(h.Findings, 0, history.Finding{Topic: history.Survived})
		}, Violation},
	} {
		h := &history.History{
			Run:      history.Run{Duration: time.Second, Workloads: []string{"mutex"}},
			Ops:      ops{held(1, 0, 10, func(o *op) { o.Workload = "mutex" }), busy(5)},
			Faults:   []history.Fault{{Effective: true}},
			Replicas: []history.Replica{{Node: "n1", Epoch: 1}, {Node: "n2", Epoch: 1}},
		}
		for _, topic := range []history.Topic{history.Recorded, history.Resumed, history.Drained, history.Converged,
			history.Survived} {
			h.Findings = append(h.Findings, history.Finding{Topic: topic, OK: true})
		}
		c.spoil(h)
		require.Equal(t, c.want, All(h).Verdict(), name)
	}
}
