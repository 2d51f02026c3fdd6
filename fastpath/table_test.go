package fastpath

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/fsm"
	"github.com/quorlock/quorlock/locks"
)

// leader is the path of a verb from its bytes to those of its completions, and
// on to the committed state.
type leader struct {
	testing.TB
	state    *fsm.State
	table    *locks.Table
	position fsm.Position
	now      locks.Time
	sessions [3]*locks.Session
	request  locks.Request
	out      []byte
}

func newLeader(t testing.TB) *leader {
	l := &leader{TB: t, state: fsm.New()}
	l.elect()
	l.table.Unfence()
	return l
}

func (l *leader) Deliver(r *locks.Result) { l.out = AppendCompletion(l.out, r, Stamp{}) }
func (l *leader) Congested() bool         { return false }

func (l *leader) elect() {
	view := l.state.View()
	table, err := locks.Load(view.Origin(), locks.Limits{})
	require.NoError(l, err)
	l.table, l.now, l.position = table, view.Time, fsm.Position{Epoch: view.Position.Epoch + 1}
	for i, s := range l.sessions {
		if s != nil {
			s = table.Find(s.ID(), "")
		}
		if s == nil {
			s, err = table.Open("", time.Minute, locks.Identity{})
			require.NoError(l, err)
		}
		l.sessions[i] = s
		table.Attach(s, l, nil)
		for id := range locks.RequestID(8) {
			table.Do(s, &locks.Request{Op: locks.OpKeep, ID: id})
		}
		table.Do(s, &locks.Request{Op: locks.OpResume})
	}
	l.commit()
}

func (l *leader) commit() {
	changes := l.table.Cut()
	l.position.Seq++
	head := fsm.Head{Position: l.position, Time: changes.Time, Counter: changes.Counter}
	batch := fsm.Batch{Head: head, After: l.state.Summary().Position, Deleted: changes.Deleted, Put: changes.Put}
	require.NoError(l, l.state.Apply(batch.Encode()))
	l.table.Committed()
}

// cycle is a client's uncontended acquire and release, by handle.
type cycle struct {
	*leader
	lock, unlock locks.Request
	verb         []byte
	last         Completion
}

func newCycle(t testing.TB, ttl time.Duration) *cycle {
	c := &cycle{leader: newLeader(t)}
	c.lock = locks.Request{Op: locks.OpAcquire, Flags: locks.Fast, Names: []string{"k"}, TTL: ttl, Wait: locks.WaitForever}
	c.unlock = locks.Request{Op: locks.OpRelease, Flags: locks.Fast}
	c.run()
	return c
}

func (c *cycle) run() {
	c.lock.ID += 2
	c.post(&c.lock, locks.Granted)
	c.lock.Lock, c.unlock.Claim = c.last.Lock, c.last.Claim
	c.post(&c.unlock, locks.OK)
}

func (c *cycle) post(req *locks.Request, want locks.Status) {
	c.verb, c.out = AppendVerb(c.verb[:0], req), c.out[:0]
	c.now++
	c.table.Advance(c.now)
	if ParseVerb(c.verb, &c.request) == nil {
		c.table.Do(c.sessions[0], &c.request)
	}
	if ParseCompletion(c.out, &c.last) != nil || c.last.Status != want {
		c.Fatalf("got %v, want %v", c.last.Status, want)
	}
}

func TestAnUncontendedVerbAllocatesNothing(t *testing.T) {
	for _, ttl := range []time.Duration{0, time.Second} {
		c := newCycle(t, ttl)
		// One run of many cycles, because the count is rounded down for each run.
		require.Zero(t, testing.AllocsPerRun(1, func() {
			for range 2000 {
				c.run()
			}
		}), "TTL %v", ttl)
	}
}

// BenchmarkCycle is both ends' work for an acquire and a release, without a carrier.
func BenchmarkCycle(b *testing.B) {
	c := newCycle(b, 0)
	b.ReportAllocs()
	for b.Loop() {
		c.run()
	}
}

// FuzzVerbs feeds a table whatever bytes parse. It must not panic, and all
// that it logs must load. Operations that do not exist stand for events, and
// the id picks the session.
func FuzzVerbs(f *testing.F) {
	const commit, elect, unfence, advance, evict = 250, 251, 252, 253, 254
	const first = locks.Handle(1 << 32)
	k := []string{"k"}
	for _, seed := range [][]locks.Request{
		{{Op: locks.OpAcquire, ID: 1, Names: k, TTL: 5},
			{Op: locks.OpAcquire, ID: 2, Names: []string{"j", "k"}, Wait: -1, Owner: 1},
			{Op: advance, TTL: 9}, {Op: locks.OpAcquire, ID: 3, Lock: first}, {Op: commit}, {Op: elect}, {Op: unfence}},
		{{Op: locks.OpAcquire, ID: 1, Names: k, Flags: locks.Shared}, {Op: locks.OpAcquire, ID: 4, Names: k, Claim: first, Wait: 9},
			{Op: locks.OpRelease, ID: 7, Claim: first}, {Op: evict, ID: 1}},
		{{Op: locks.OpAcquire, ID: 1, Names: k, Flags: locks.Detached, TTL: 9, Secret: "s"},
			{Op: locks.OpAcquire, ID: 2, Names: []string{"j"}, Flags: locks.Detached, Under: "s", Limit: 2},
			{Op: locks.OpStore, ID: 3, Names: k, Secret: "s", Flags: locks.Unlock, Data: "v", Key: "key"}},
		{{Op: locks.OpCreateObject, ID: 1, Names: k, TTL: 5}, {Op: locks.OpGetObject, ID: 2, Names: k},
			{Op: locks.OpNext, ID: 3, Names: k},
			{Op: locks.OpDestroyObject, ID: 4, Names: k}, {Op: locks.OpRank, Names: k, Operand: 1}},
		{{Op: locks.OpListen, Names: []string{"*.>"}, Label: "g"}, {Op: locks.OpWatch, Flags: locks.Prefix},
			{Op: locks.OpOpen, Names: k},
			{Op: locks.OpEmit, Names: []string{"a.b"}}, {Op: locks.OpUnlisten}},
	} {
		var stream []byte
		for _, req := range seed {
			stream = AppendVerb(stream, &req)
		}
		f.Add(stream)
	}
	f.Fuzz(func(t *testing.T, stream []byte) {
		l, r := newLeader(t), Reader{buf: slices.Clone(stream), end: len(stream)}
		for frame, _ := r.Next(); frame != nil && ParseVerb(frame, &l.request) == nil; frame, _ = r.Next() {
			switch s := l.sessions[l.request.ID%3]; l.request.Op {
			case commit:
				l.commit()
			case elect:
				l.elect()
			case unfence:
				l.table.Unfence()
			case advance:
				l.now = l.now.Add(l.request.TTL.Abs() % time.Hour)
				l.table.Advance(l.now)
			case evict:
				l.table.Evict(s.ID())
			default:
				l.table.Do(s, &l.request)
			}
		}
		l.commit()
		l.commit() // what the first let go on
		before := l.table.Stats()
		if !l.table.Dirty() {
			summary := l.state.Summary()
			require.Equal(t, []int{before.Sessions, before.Holds, before.Waiters},
				[]int{summary.Sessions, summary.Holds, summary.Waiters})
		}
		l.elect()
		l.table.Unfence()
		for r := (Reader{buf: l.out, end: len(l.out)}); r.start < r.end; {
			frame, _ := r.Next()
			require.NoError(t, ParseCompletion(frame, new(Completion)))
		}
	})
}
