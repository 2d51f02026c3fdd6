package client_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/clustertest"
	"github.com/quorlock/quorlock/rpc/server"
)

var (
	firstSeed = flag.Uint64("model.seed", 1, "the first seed of TestAgainstModel")
	searchFor = flag.Duration("model.for", 0, "have TestAgainstModel go on with further seeds for this long")
)

const (
	quickSeeds   = 4
	stepsPerSeed = 100
	recallWait   = 500 * time.Millisecond
	modelLease   = 600 * time.Millisecond
)

// TestAgainstModel has three clients make random calls to a real cluster, and
// disturbs them. After each step the results must be those of the naive model,
// and the cluster must have exactly the holds and places that a caller believes
// in, or that were detached on purpose. A seed fixes the choices, but not the
// timing on which later ones depend. To search further:
//
//	go test ./rpc/client -run AgainstModel -model.seed 100 -model.for 30m -timeout 1h -v
func TestAgainstModel(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	clock := &skippingClock{started: time.Now()}
	cl := clustertest.Start(t, clock.configure, func(cfg *server.Config) {
		cfg.Node.Lease, cfg.Node.FailureTimeout = modelLease, 3*time.Second
	})
	seen, began := map[string]int{}, time.Now()
	for n := uint64(0); n < quickSeeds || time.Since(began) < *searchFor; n++ {
		t.Run(fmt.Sprint("seed ", *firstSeed+n), func(t *testing.T) {
			w := newWorld(t, cl, clock, *firstSeed+n, seen)
			for range stepsPerSeed {
				w.run(w.nextStep())
			}
			for who := range w.callers {
				w.run(step{client: who, thenClose: true})
			}
		})
	}
	t.Log(seen)
	for _, what := range []string{
		"succeeded", "refused", "cancelled", "Close", "snap", "failover", "expired handles", "idle in a cache", "cached hold used again",
	} {
		require.Positive(t, seen[what], "no step: %s", what)
	}
}

// world is one seed's clients, and what they believe.
type world struct {
	story // b only looks
	*rand.Rand
	clock   *skippingClock
	names   []string
	callers [3]*caller
	model   *model
	holds   map[int]*client.Hold // by claim, those that have ended included
	waits   map[int]*wait        // by claim
	tokens  map[uint64]int       // the last claim to have had each
	cached  map[string]bool      // the names that had a cached hold when they were last inspected
	lastID  int
	skips   int
	history []string
	seen    map[string]int
}

type caller struct {
	*client.Client
	wire       *wire // nil over shared memory
	fast       bool
	owners     map[string]*client.Owner
	lastCached terms
	evicted    bool // so its Close may report what that left behind
}

// wait is a ticket or a future whose result has not been taken.
type wait struct {
	client int
	ready  func() bool
	take   func(context.Context) (*client.Hold, error)
	cancel func()
}

func newWorld(t *testing.T, cl *clustertest.Cluster, clock *skippingClock, seed uint64, seen map[string]int) *world {
	w := &world{
		story: story{T: t, ctx: t.Context(), cl: cl, b: cl.Client(t, longSession)}, Rand: rand.New(rand.NewPCG(seed, 0)),
		clock: clock, model: newModel(), holds: map[int]*client.Hold{}, waits: map[int]*wait{}, seen: seen,
		tokens: map[uint64]int{}, cached: map[string]bool{},
	}
	for i := range 2 + w.IntN(3) {
		w.names = append(w.names, fmt.Sprintf("%d.%c", seed, 'a'+i))
	}
	for who := range w.callers {
		w.dial(who)
	}
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(strings.Join(w.history, "\n"))
		}
	})
	return w
}

func (w *world) dial(who int) {
	c := &caller{fast: w.chance(40), owners: map[string]*client.Owner{}}
	configure := func(cfg *client.Config) { cfg.Fast = c.fast }
	if w.chance(75) {
		c.Client, c.wire = w.wired(longSession, configure)
	} else {
		c.Client = w.cl.Client(w, longSession, configure)
	}
	w.callers[who] = c
}

func (w *world) note(format string, args ...any) {
	w.history = append(w.history, fmt.Sprintf(format, args...))
}

// step is some calls of one client, and what happens to them meanwhile.
type step struct {
	client    int
	text      string
	calls     func(context.Context) []outcome
	trouble   trouble
	thenClose bool
}

// outcome is what one call returned.
type outcome struct {
	err error
	// explain returns each state to which the call could have led from m, given
	// its result. It may change m.
	explain func(m *model) []*model
}

type trouble string

const (
	calm         trouble = ""
	cancellation trouble = "cancel"
	snap         trouble = "snap"
	failover     trouble = "failover"
)

// disturb returns the context for a step, and starts its trouble at a random moment.
func (w *world) disturb(s step) (ctx context.Context, finish func()) {
	ctx, stop := context.WithTimeout(w.ctx, testTimeout)
	delay := time.Duration(w.Int64N(int64(10*time.Microsecond) << w.IntN(11)))
	happen := func() {}
	switch wire := w.callers[s.client].wire; {
	case s.trouble == cancellation && w.chance(20):
		stop()
	case s.trouble == cancellation:
		happen = stop
	case s.trouble == snap && wire != nil:
		wire.deaf.Store(w.chance(50)) // so that requests arrive and their replies do not
		happen = wire.heal
	case s.trouble == failover && w.chance(30):
		happen = func() { _ = w.b.TransferLeadership(w.ctx, "") } // if it fails, the step is a calm one
	case s.trouble == failover:
		leader := w.cl.Leader(w)
		over := make(chan struct{})
		time.AfterFunc(delay, func() { w.cl.Kill(leader); close(over) })
		return ctx, func() { <-over; stop(); w.cl.Restart(w, leader) }
	}
	over := make(chan struct{})
	time.AfterFunc(delay, func() { happen(); close(over) })
	return ctx, func() { <-over; stop() }
}

func (w *world) run(s step) {
	w.note("client %d: %s %s", s.client, s.text, s.trouble)
	w.seen["steps"]++
	if s.trouble == snap || s.trouble == failover {
		w.seen[string(s.trouble)]++
	}
	began, states := time.Now(), []*model{w.model.clone()}
	if s.calls != nil {
		ctx, finish := w.disturb(s)
		outcomes := s.calls(ctx)
		slow := time.Since(began) >= recallWait
		finish()
		for _, o := range outcomes {
			if slow && s.trouble != calm && len(w.cached) > 0 {
				o = orRefusedBySilence(o)
			}
			states = w.narrow(states, o)
		}
	}
	for _, m := range states {
		for _, id := range slices.Backward(m.cancelled) {
			m.cancel(id)
		}
		m.cancelled = nil
	}
	if s.thenClose {
		states = w.close(s.client, states)
	}
	w.settle(states, func() bool { return s.trouble == snap || s.trouble == failover || time.Since(began) > modelLease/3 })
}

// orRefusedBySilence allows for a cached hold whose client was too long in answering its recall.
func orRefusedBySilence(o outcome) outcome {
	if !errors.Is(o.err, client.ErrBusy) && !errors.Is(o.err, client.ErrLimitMismatch) {
		return o
	}
	return outcome{o.err, func(m *model) []*model { return append(o.explain(m.clone()), m) }}
}

func (w *world) narrow(states []*model, o outcome) (next []*model) {
	w.note("  -> %v", o.err)
	switch {
	case o.err == nil:
		w.seen["succeeded"]++
	case errors.Is(o.err, context.Canceled):
		w.seen["cancelled"]++
	default:
		w.seen["refused"]++
	}
	for _, m := range states {
		next = append(next, o.explain(m)...)
	}
	require.NotEmpty(w, next, "the model cannot explain %v, from\n%s", o.err, w.describe(w.model.describe))
	return next
}

func (w *world) close(who int, states []*model) []*model {
	c := w.callers[who]
	err := c.Close()
	w.note("  Close -> %v", err)
	w.seen["Close"]++
	if errors.Is(err, client.ErrUnavailable) {
		w.Skip("the machine is too slow for Close, which has said so")
	}
	states = slices.DeleteFunc(states, func(m *model) bool {
		return m.unwritten[who] != (err != nil) && (err == nil || !c.evicted)
	})
	require.NotEmpty(w, states, "Close returned %v", err)
	// Close cancels a wait whose grant is still on its way.
	for _, id := range sortedKeys(w.waits) {
		if before := w.model.get(id); w.waits[id].client == who && (before == nil || !before.held) {
			for _, m := range slices.Clone(states) {
				cancelled := m.clone()
				cancelled.cancel(id)
				states = append(states, cancelled)
			}
		}
	}
	for _, m := range states {
		delete(m.unwritten, who)
		m.endSession(who, client.ErrClosed)
	}
	for id, h := range w.holds {
		if client.Of(h) == c.Client {
			require.Error(w, h.Err())
			delete(w.holds, id)
		}
	}
	maps.DeleteFunc(w.waits, func(_ int, wait *wait) bool { return wait.client == who })
	w.dial(who)
	return states
}

// roundTrips returns when the cluster has had all that the clients had sent,
// and they have had its answers.
func (w *world) roundTrips() {
	done := make(chan error)
	for _, c := range w.callers {
		go func() {
			err := client.ErrSessionExpired
			for errors.Is(err, client.ErrSessionExpired) {
				_, err = c.Next(w.ctx, "round trip", client.Durable())
			}
			done <- err
		}()
	}
	for range w.callers {
		require.NoError(w, <-done)
	}
}

// settle waits until the cluster and the clients agree with one of the states.
// Only while troubled may a hold be lost that is fast and new, or that goes
// with its connection.
func (w *world) settle(states []*model, troubled func() bool) {
	w.roundTrips()
	var complaints []string
	for giveUp := time.Now().Add(testTimeout / 4); time.Now().Before(giveUp); {
		w.roundTrips()
		actual := w.describe(w.inspect)
		complaints = []string{"the cluster has\n" + actual}
		for _, m := range states {
			if troubled() {
				w.excuseLosses(m)
			}
			complaint := w.disbelief(m)
			if want := w.describe(m.describe); want != actual {
				complaint = "the model has\n" + want
			}
			if complaint == "" {
				w.model = m
				w.committed()
				return
			}
			complaints = append(complaints, complaint)
		}
	}
	w.Fatal(strings.Join(complaints, "\n"))
}

func (w *world) excuseLosses(m *model) {
	for _, c := range slices.Clone(m.claims) {
		if !c.held || c.detached || (!c.fast && !c.fragile) {
			continue
		}
		if wait := w.waits[c.id]; wait != nil && wait.ready() {
			w.takeEarly(c.id)
		}
		if h, taken := w.holds[c.id]; taken && (h == nil || errors.Is(h.Err(), client.ErrLost)) {
			w.note("  claim %d is lost, which is allowed", c.id)
			w.seen["allowed losses"]++
			m.end(c.id, client.ErrLost)
			m.promote()
		}
	}
}

// takeEarly takes a wait's result, which alone can tell of its loss. That leaves a nil hold.
func (w *world) takeEarly(id int) {
	h, err := w.waits[id].take(w.ctx)
	if err != nil {
		require.ErrorIs(w, err, client.ErrLost)
	}
	delete(w.waits, id)
	if w.holds[id] == nil {
		w.holds[id] = h
	}
}

// committed notes that every hold is durable now, since looking at the cluster takes a commit.
func (w *world) committed() {
	w.roundTrips()
	for i := range w.model.claims {
		if c := &w.model.claims[i]; c.held && (w.holds[c.id] == nil || w.holds[c.id].Confirm(w.ctx) == nil) {
			c.fast = false
		}
	}
	maps.DeleteFunc(w.holds, func(_ int, h *client.Hold) bool { return h == nil })
}

// disbelief says where the clients' holds and waits differ from the model, or returns "".
func (w *world) disbelief(m *model) string {
	for id, h := range w.holds {
		if h == nil {
			continue
		}
		c, fate := m.hold(id)
		if err := h.Err(); !errors.Is(err, fate) {
			return fmt.Sprintf("hold %d says %v, and the model %v", id, err, fate)
		}
		if deadline, _ := h.Deadline(); c != nil && hoursIn(time.Until(deadline)) != m.hoursOf(*c) {
			return fmt.Sprintf("hold %d ends at %v, and in the model in %d hours", id, deadline, m.hoursOf(*c))
		}
	}
	for id, wait := range w.waits {
		if c := m.get(id); wait.ready() != (c == nil || c.held) {
			return fmt.Sprintf("wait %d is ready: %t; the model has %+v", id, wait.ready(), c)
		}
	}
	return ""
}

func (w *world) describe(each func(name string) string) string {
	var lines []string
	for _, name := range append(slices.Clone(w.names), w.crowdedName()) {
		lines = append(lines, name+": "+each(name))
	}
	return strings.Join(lines, "\n")
}

// hoursIn rounds what is left of a TTL. The sessions' day counts as none.
func hoursIn(d time.Duration) int {
	if d < 0 || d > 12*time.Hour {
		return 0
	}
	return int(d.Round(time.Hour) / time.Hour)
}

// inspect describes a name as the cluster has it.
func (w *world) inspect(name string) string {
	info := w.story.inspect(name)
	v, err := w.b.Get(w.ctx, name)
	if err != nil {
		require.ErrorIs(w, err, client.ErrNotFound)
	}
	delete(w.cached, name)
	describe := func(claims []client.ClaimInfo) (lines []string) {
		for _, c := range claims {
			who := slices.IndexFunc(w.callers[:], func(each *caller) bool { return each.Session() == c.Session })
			if c.Cached {
				w.cached[name] = true
			}
			if c.Cached && who >= 0 && !client.Uses(w.callers[who].Client, c.Token) {
				w.seen["idle in a cache"]++
				continue
			}
			if c.Token == 0 {
				c.Remaining = 0
			}
			lines = append(lines, describeClaim(who, c.Shared, c.Detached, c.Label, hoursIn(c.Remaining)))
		}
		return lines
	}
	return describeName(string(v.Data), describe(info.Holders), describe(info.Waiters))
}
