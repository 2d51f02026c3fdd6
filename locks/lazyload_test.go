package locks

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// A table that leaves holds unloaded must answer and commit just what one does that loads
// them all at once. Unlike the twin's, these tables are large enough to span several chunks.
func TestALazyTableIsLikeAnEagerOne(t *testing.T) {
	for seed := range uint64(6) {
		p := newLoadPair(t, seed)
		require.Less(t, p.rigs[0].claims.live, p.rigs[1].claims.live, "nothing was left unloaded")
		for range 2 * len(p.holds) {
			p.step()
		}
		p.commit()
		require.Equal(t, portrait(p.rigs[1].Table), portrait(p.rigs[0].Table))
		require.Zero(t, p.rigs[0].source)
		for _, r := range p.rigs {
			for range 20 { // a session's end takes several batches
				r.Advance(r.now.Add(MaxSessionTTL))
				r.commit()
			}
			requireAllFree(t, &r.claims)
			requireAllFree(t, &r.words.slab)
		}
	}
}

// requireAllFree requires that no slot is in use, or still reserved.
func requireAllFree[T any](t *testing.T, s *slab[T]) {
	require.Zero(t, s.live)
	for i := range len(s.chunks) * chunkSlots {
		if _, h := s.alloc(); int(uint32(h))/chunkSlots != i/chunkSlots {
			require.Fail(t, "a slot is lost", "%d", i)
		}
	}
}

// loadPair is a lazy table and an eager one, from the same records.
type loadPair struct {
	*rand.Rand
	t        *testing.T
	rigs     [2]*rig
	holds    []*ClaimRecord
	answers  [2]map[RequestID]Result // the last with handles, by claim
	sessions []SessionID
	lastID   RequestID
}

func newLoadPair(t *testing.T, seed uint64) *loadPair {
	const sessions, holds = 5, 3 * chunkSlots
	p := &loadPair{Rand: rand.New(rand.NewPCG(seed, 0)), t: t, lastID: holds}
	var records []Record
	for id := range SessionID(sessions) {
		p.sessions = append(p.sessions, id+1)
		records = append(records, &SessionRecord{ID: id + 1, TTL: time.Hour, Deadline: Time(time.Hour)})
	}
	for i, id := range p.Perm(holds) {
		r := &ClaimRecord{
			Name: fmt.Sprint(i), Token: Token(i + 1), Session: p.sessions[p.IntN(sessions)], Request: RequestID(id + 1),
			Keys: 1, Deadline: Forever,
		}
		if p.IntN(4) == 0 {
			r.Name, r.Flags = fmt.Sprint("shared.", p.IntN(100)), Shared
		}
		switch p.IntN(30) {
		case 0:
			r.Owner = 1
		case 1:
			r.Flags |= WithValue
			records = append(records, &ValueRecord{Name: fmt.Sprint(i), Version: 1, Deadline: Forever, Data: "v"})
		case 5, 6, 7:
			r.Flags |= Cached
		case 2, 3, 4:
			r.Deadline = Time(p.Int64N(int64(10 * time.Second)))
		}
		p.holds, records = append(p.holds, r), append(records, r)
	}
	origin := originOf(0, Counter{Last: holds}, inKeyOrder(records)...)
	for i, left := range [2]int{holds >> (seed % 2), 0} {
		origin.Holds = left
		table, err := Load(origin, Limits{})
		require.NoError(t, err)
		p.rigs[i] = &rig{Table: table, t: t, disk: disk{records: map[Key]Record{}}}
		for _, record := range records {
			p.rigs[i].disk.records[record.Key()] = record
		}
		p.answers[i] = map[RequestID]Result{}
		p.rigs[i].unfence()
	}
	for _, id := range p.sessions[1:] { // the first comes back late, or never
		p.rejoin(id)
	}
	return p
}

func (p *loadPair) step() {
	hold, from := p.holds[p.IntN(len(p.holds))], p.sessions[p.IntN(len(p.sessions))]
	p.lastID++
	switch n := p.IntN(1000); {
	case n < 2:
		p.rejoin(from)
	case n < 30:
		p.commit()
	case n < 60:
		now := p.rigs[0].now.Add(time.Duration(p.Int64N(int64(200 * time.Millisecond))))
		p.both(func(r *rig) { r.Advance(now) })
	case n < 100:
		p.rigs[0].LoadMore(p.IntN(10))
	case n < 120:
		p.both(func(r *rig) { r.Break(hold.Name, hold.Token) })
	case n < 122: // a repeat, if the hold is still there
		p.do(hold.Session, Request{Op: OpAcquire, ID: hold.Request, Names: []string{hold.Name}}, 0)
	case n < 150:
		p.do(hold.Session, Request{Op: OpInUse, ID: p.lastID}, hold.Request)
	case n < 400:
		p.do(hold.Session, Request{Op: OpRelease, ID: p.lastID}, hold.Request)
	case n < 450: // mostly another's
		p.do(from, Request{Op: OpRelease, ID: p.lastID}, hold.Request)
	case n < 600:
		p.do(hold.Session, Request{Op: OpExtend, ID: p.lastID, TTL: time.Second + time.Duration(p.lastID)}, hold.Request)
	case n < 800:
		p.do(from, Request{Op: OpAcquire, ID: p.lastID, Flags: hold.Flags & Shared, Names: []string{hold.Name}}, 0)
	default:
		p.do(from, Request{Op: OpAcquire, ID: p.lastID, Flags: hold.Flags & Shared}, hold.Request)
	}
}

// rejoin keeps most of a session's first holds, and others come and go while it lists them.
func (p *loadPair) rejoin(id SessionID) {
	p.both(func(r *rig) { r.attach(r.sessions.get(id), nil) })
	for _, hold := range p.holds {
		if hold.Session == id && p.IntN(20) > 0 {
			p.do(id, Request{Op: OpKeep, ID: hold.Request}, 0)
		} else if p.IntN(200) == 0 {
			p.both(func(r *rig) { r.Break(hold.Name, 0) })
		}
	}
	p.do(id, Request{Op: OpResume}, 0)
}

// do sends a request, with the handle that each table last gave for the claim "on", if that is not zero.
func (p *loadPair) do(from SessionID, req Request, on RequestID) {
	if on != 0 && req.Op == OpAcquire && p.rigs[1].words.get(p.answers[1][on].Lock) == nil {
		return // when an idle word goes is no part of the likeness
	}
	for i, r := range p.rigs {
		each := req
		if on != 0 && req.Op == OpAcquire {
			each.Lock = p.answers[i][on].Lock
		} else if on != 0 {
			each.Claim = p.answers[i][on].Claim
		}
		r.Do(r.sessions.get(from), &each)
	}
	p.compare()
}

func (p *loadPair) both(do func(*rig)) {
	do(p.rigs[0])
	do(p.rigs[1])
	p.compare()
}

func (p *loadPair) commit() {
	p.both((*rig).commit)
	require.True(p.t, maps.EqualFunc(p.rigs[0].disk.records, p.rigs[1].disk.records, func(a, b Record) bool {
		x, isClaim := a.(*ClaimRecord)
		return !isClaim || *x == *b.(*ClaimRecord)
	}), "the tables have committed different claims")
}

func (p *loadPair) compare() {
	var heard [2][]string
	for i, r := range p.rigs {
		outputs := r.take()
		for _, o := range outputs {
			if o.Claim != 0 && o.Status != Recalled {
				require.NotZero(p.t, o.Lock)
				p.answers[i][o.ID] = o.Result
			}
		}
		heard[i] = transcript(outputs)
	}
	if !slices.Equal(heard[0], heard[1]) || p.rigs[0].stats.holds != p.rigs[1].stats.holds {
		require.Equal(p.t, heard[1], heard[0])
		require.Equal(p.t, p.rigs[1].stats.holds, p.rigs[0].stats.holds)
	}
}
