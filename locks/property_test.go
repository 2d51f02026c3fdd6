package locks

import (
	"cmp"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

// TestMain makes the property test repeatable. To search further:
//
//	go test ./locks -run Twin -rapid.seed=0 -rapid.checks=20000
func TestMain(m *testing.M) {
	for name, value := range map[string]string{"seed": "1", "checks": "200", "steps": "200", "nofailfile": "true"} {
		if os.Getenv("RAPID_"+strings.ToUpper(name)) == "" {
			_ = flag.Set("rapid."+name, value)
		}
	}
	os.Exit(m.Run())
}

// TestAgainstTwin does the same random things to a table and to the naive
// twin, and compares every result and every cut. A second table must match the
// first to the last handle, which it would not if map order played a part.
func TestAgainstTwin(t *testing.T) {
	seen := map[Status]int{}
	rapid.Check(t, func(t *rapid.T) {
		salt := rapid.Uint64().Draw(t, "world")
		w := newWorld(t, salt, seen)
		t.Repeat(map[string]func(*rapid.T){"step": func(t *rapid.T) {
			// Rapid favours small numbers, so a step's dice come from several.
			n := rapid.SliceOfN(rapid.Uint32(), 3, 3).Draw(t, "dice")
			w.Rand = rand.New(rand.NewPCG(salt+uint64(n[0]), uint64(n[1])<<32|uint64(n[2])))
			w.step()
			w.compare()
		}})
		w.drain()
	})
	t.Log(seen)
	if testing.Short() { // rapid then makes a fifth of the runs, too few to reach the rare statuses
		return
	}
	for status := range statusCount {
		if status != Committed {
			require.Positive(t, seen[status], "no run led to %v", status)
		}
	}
}

type world struct {
	*rand.Rand
	t       *rapid.T
	rigs    [2]*rig
	twin    *twin
	clients [4]client
	names   []string
	off     map[string]bool // features that this run does without, so that the rest go deeper
	lastID  RequestID
	claims  map[Handle]Handle // the table's handles, by the twin's
	words   map[string]Handle
	seen    map[Status]int
}

type client struct {
	id       SessionID
	sessions [2]*Session // one in each rig
	sent     []Request
	claims   []known
}

// known is a claim that a client has heard of. It may have ended since.
type known struct {
	id     RequestID
	handle Handle // the twin's
	names  []string
}

func newWorld(t *rapid.T, salt uint64, seen map[Status]int) *world {
	w := &world{Rand: rand.New(rand.NewPCG(salt, 0)), t: t, off: map[string]bool{}, seen: seen}
	w.claims, w.words = map[Handle]Handle{}, map[string]Handle{}
	w.names = []string{"a.x", "a.y", "b", "a"}[:2+w.IntN(3)]
	for _, feature := range features {
		w.off[feature] = w.IntN(2) == 0
	}
	var limits Limits
	if w.IntN(4) == 0 {
		limits = Limits{
			Sessions: 3, Claims: 8, Waiters: 3, Handles: 2, Objects: 2, Results: 3, Receipts: 2, Parked: 4,
			Subscriptions: 4, ValueBytes: 266,
		}
	}
	w.rigs = [2]*rig{newRig(t, limits), newRig(t, limits)}
	w.twin = newTwin(limits, &w.rigs[0].disk)
	w.twin.last, w.twin.grantedTo = 0, w.grantedTo
	w.twin.cut()
	w.twin.commit()
	w.twin.unfence()
	return w
}

func (w *world) grantedTo(token Token) RequestID {
	for _, o := range w.rigs[0].heard {
		if o.Status == Granted && o.Number == uint64(token) {
			return o.ID
		}
	}
	for _, hold := range w.rigs[0].knownHolds() {
		if hold.Token == token {
			return hold.Request
		}
	}
	return 0
}

func (w *world) both(do func(r *rig, i int)) {
	for i, r := range w.rigs {
		do(r, i)
	}
}

func (w *world) step() {
	c := &w.clients[w.IntN(len(w.clients))]
	link := w.twin.links[c.id]
	_, alive := w.twin.sessions[c.id]
	switch n := w.IntN(100); {
	case n < 12:
		w.replicate()
	case n < 20 && w.twin.fenced && w.twin.committed > 0:
		w.t.Log("unfence")
		w.both(func(r *rig, _ int) { r.Unfence() })
		w.twin.unfence()
	case n < 17 && !w.off["time"]:
		w.advance(time.Duration(pick(w, 1, 20, 50, 100, 100, 200, 500, 6000)) * time.Millisecond)
	case c.sessions[0] == nil || (!alive && n < 90):
		w.open(c)
	case n > 96 && !w.off["faults"]:
		w.fault(c)
	case link == nil || !link.attached:
		if n < 60 {
			w.attach(c)
		} else if n < 70 {
			w.both(func(r *rig, i int) { r.Wake(c.sessions[i], 1) })
		}
	case n == 21:
		w.both(func(r *rig, _ int) { r.LoadMore(1) })
	case n < 22:
		alive := w.twin.renew(c.id)
		w.both(func(r *rig, i int) { require.Equal(w.t, alive, r.Renew(c.sessions[i])) })
	case n < 26 && !w.off["signals"]:
		link.congested = !link.congested && n < 24
		w.both(func(_ *rig, i int) { c.sessions[i].Sink().(*line).congested = link.congested })
	case n < 29 && len(c.sent) > 0:
		w.send(c, pick(w, c.sent...))
	case link.kept != nil && n < 80:
		w.send(c, Request{Op: OpResume, ID: w.newID()})
	default:
		req := w.request(c)
		c.sent = append(c.sent, req)
		w.send(c, req)
	}
}

func (w *world) newID() RequestID {
	w.lastID++
	return w.lastID
}

func (w *world) advance(d time.Duration) {
	w.t.Log("advance", d)
	now := w.twin.now.Add(d)
	w.both(func(r *rig, _ int) { r.Advance(now) })
	w.twin.advance(now)
}

// replicate cuts a batch, or commits the one in flight.
func (w *world) replicate() {
	first := w.rigs[0]
	if first.inFlight != nil {
		w.t.Log("commit")
		w.both(func(r *rig, _ int) { r.commit() })
		w.twin.commit()
		return
	}
	w.t.Log("cut")
	w.both(func(r *rig, _ int) { r.cut() })
	w.twin.cut()
	require.Equal(w.t, first.inFlight, w.rigs[1].inFlight, "two tables cut different batches")
	require.Equal(w.t, w.twin.last, first.inFlight.Counter.Last)
	require.Greater(w.t, first.inFlight.Counter.Ceiling, w.twin.last)
	records := first.afterFlight().records
	maps.DeleteFunc(records, func(key Key, _ Record) bool { return key.Kind == KindSequence })
	require.Equal(w.t, w.twin.inFlight.records(), records)
	if first.source.partial == 0 { // or no session would stay unloaded beyond the fence
		first.checkReload()
	}
}

func (w *world) open(c *client) {
	ttl := pick(w, 400*time.Millisecond, 3*time.Second, time.Hour, time.Hour) + time.Duration(w.newID())
	id, ok := w.twin.openSession(ttl)
	w.t.Log("open", id, ttl)
	*c = client{id: id}
	w.both(func(r *rig, i int) {
		s, err := r.Open("", ttl, Identity{})
		require.Equal(w.t, ok, err == nil)
		c.sessions[i] = s
	})
	if ok {
		w.attach(c)
	}
}

func (w *world) attach(c *client) {
	var scope Scope
	if w.sometimes("scope", 15) {
		scope = Scope{"a."}
	}
	w.t.Log("attach", c.id, scope)
	w.both(func(r *rig, i int) { r.attach(c.sessions[i], scope) })
	w.twin.attach(c.id, scope)
	for _, k := range slices.Clone(c.claims) {
		if w.IntN(6) > 0 {
			w.send(c, Request{Op: OpKeep, ID: k.id})
		}
	}
	if w.IntN(10) > 0 {
		w.send(c, Request{Op: OpResume, ID: w.newID()})
	}
}

func (w *world) fault(c *client) {
	fault := pick(w, "detach", "detach", "attach", "close", "evict", "break", "break", "failover", "failover")
	w.t.Log(fault, c.id)
	switch fault {
	case "detach":
		w.both(func(r *rig, i int) { r.Detach(c.sessions[i]) })
		w.twin.detach(c.id)
	case "attach":
		w.attach(c)
	case "close":
		w.both(func(r *rig, i int) { r.Close(c.sessions[i]) })
		w.twin.end(c.id, w.twin.drop)
	case "evict":
		w.both(func(r *rig, _ int) { r.Evict(c.id) })
		w.twin.end(c.id, w.twin.revoke)
	case "break":
		name, only := pick(w, w.names...), Token(0)
		if holders := w.twin.holders(name); len(holders) > 0 && w.IntN(2) == 0 {
			only = pick(w, holders...).Token
		}
		broken := w.rigs[0].Break(name, only)
		w.rigs[1].Break(name, only)
		require.Equal(w.t, w.twin.breakHolds(name, only), broken)
	case "failover":
		w.failover()
	}
	w.twin.grantWaiters()
}

func (w *world) failover() {
	if w.rigs[0].inFlight != nil && w.IntN(2) == 0 { // it reached a quorum, and its leader never heard
		w.both(func(r *rig, _ int) { r.disk.apply(w.t, r.inFlight) })
		w.twin.saved = w.twin.inFlight
	}
	w.both(func(r *rig, i int) {
		r.failover()
		for n := range w.clients {
			w.clients[n].sessions[i] = r.Find(w.clients[n].id, "")
		}
	})
	w.twin.failover()
	clear(w.claims)
	clear(w.words)
}

// noClaim is a handle that neither the table nor the twin has given out.
const noClaim = ^Handle(0)

func (w *world) send(c *client, req Request) {
	w.t.Logf("session %d: %+v", c.id, req)
	wire := req
	if req.Claim != 0 {
		wire.Claim = w.claims[req.Claim]
		if wire.Claim == 0 {
			req.Claim, wire.Claim = noClaim, noClaim
		}
	}
	if req.Op == OpAcquire && len(req.Names) == 1 && req.Secret == "" && !w.twin.fenced && w.words[req.Names[0]] != 0 {
		wire.Lock, wire.Names = w.words[req.Names[0]], nil
	}
	w.both(func(r *rig, i int) {
		r.Do(c.sessions[i], &wire)
		if len(r.heard) == 1 && r.heard[0].Status == StaleHandle {
			w.seen[StaleHandle]++
			byName := wire
			byName.Lock, byName.Names, r.heard = 0, req.Names, nil
			r.Do(c.sessions[i], &byName)
		}
	})
	w.twin.do(c.id, req, 0)
	w.compare()
}

// compare checks what has been heard since it was last called.
func (w *world) compare() {
	real, naive := w.rigs[0].take(), w.twin.heard
	w.twin.heard = nil
	if again := w.rigs[1].take(); !reflect.DeepEqual(real, again) {
		require.Equal(w.t, real, again, "two tables gave different results")
	}
	if want, got := transcript(naive), transcript(real); !slices.Equal(want, got) {
		require.Equal(w.t, want, got)
	}
	for i, o := range real {
		w.t.Logf("  -> %d: %d %v %d %s", o.to, o.ID, o.Status, o.Number, o.Detail)
		w.seen[o.Status]++
		w.learn(o, naive[i].Claim)
	}
}

// transcript sorts outputs and describes them, without their handles and words
// for people. The order of notices is left to the stories.
func transcript(heard []output) (lines []string) {
	slices.SortStableFunc(heard, func(a, b output) int {
		return cmp.Or(cmp.Compare(a.to, b.to), cmp.Compare(a.ID, b.ID), cmp.Compare(a.Status, b.Status),
			cmp.Compare(a.Version, b.Version), slices.Compare(a.Names, b.Names))
	})
	var missed uint64
	for _, o := range heard {
		if o.Status == Acquired || o.Status == Released || o.Status == Signal {
			missed, o.Number = missed+o.Number*uint64(o.ID), 0
		}
		o.Lock, o.Claim, o.Detail = 0, min(o.Claim, 1), ""
		lines = append(lines, fmt.Sprintf("%+v", o))
	}
	return append(lines, fmt.Sprint("missed ", missed))
}

// learn notes the handles in a result.
func (w *world) learn(o output, twins Handle) {
	for i := range w.clients {
		c := &w.clients[i]
		at := slices.IndexFunc(c.sent, func(req Request) bool { return req.ID == o.ID })
		if c.id != o.to || at < 0 {
			continue
		}
		if o.Lock != 0 {
			w.words[c.sent[at].Names[0]] = o.Lock
		}
		if k := (known{o.ID, twins, c.sent[at].Names}); twins != 0 {
			w.claims[twins] = o.Claim
			c.claims = append(slices.DeleteFunc(c.claims, func(old known) bool { return old.id == k.id }), k)
		}
	}
}

// drain lets everything run out, and requires that nothing of it is left.
func (w *world) drain() {
	for range 4 {
		w.replicate()
		w.compare()
	}
	w.both(func(r *rig, _ int) { r.Unfence() })
	w.twin.unfence()
	w.compare()
	for range 4 {
		w.advance(2 * time.Hour)
		w.compare()
		for _, c := range where(w.twin.live(), (*twinClaim).Unowned) { // these have no TTL
			w.both(func(r *rig, _ int) { r.Break(c.names[0], 0) })
			w.twin.breakHolds(c.names[0], 0)
		}
		for range 2 {
			w.replicate()
			w.compare()
		}
	}
	t := w.rigs[0].Table
	require.Zero(w.t, t.claims.live+t.words.live+t.words.pinned+len(t.timers)+len(t.parking.list)+t.stats.holds+t.stats.waiters)
	require.Zero(w.t, t.sessions.len()+t.secrets.len()+t.receipts.len()+t.objects.references+t.source.partial)
	require.Zero(w.t, t.recalls.byWord.len()+t.recalls.count+t.recalls.bytes+len(t.recalls.ready)+len(t.recalls.changed))
	require.Zero(w.t, t.signals.count+t.signals.watches.len()+t.signals.patterns.next.len())
}
