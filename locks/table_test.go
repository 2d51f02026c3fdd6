package locks

import (
	"errors"
	"iter"
	"maps"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func acquire(id int, names ...string) Request {
	return Request{Op: OpAcquire, ID: RequestID(id), Names: names, Wait: WaitForever}
}

func TestHandOverWakesOneOfManyWaiters(t *testing.T) {
	const waiters = 10_000
	r := newRig(t, Limits{})
	sessions := make([]*Session, waiters+1)
	var holder output
	for i := range sessions {
		sessions[i] = r.join()
		if heard := r.ask(sessions[i], acquire(1, "k")); i == 0 {
			holder = heard[0]
		}
	}
	r.commit()
	for i, s := range sessions[:waiters] {
		heard := r.ask(s, Request{Op: OpRelease, ID: 2, Claim: holder.Claim})
		require.Len(t, heard, 2)
		holder = heard[1]
		require.True(t, holder.Status == Granted && holder.to == sessions[i+1].id, "%+v", holder)
		r.commit()
	}
}

func TestDeadlockIsFoundAlongAChainAndBehindManyWaiters(t *testing.T) {
	const n = 10_000
	r := newRig(t, Limits{})
	s, id := r.join(), 0
	lock := func(owner int, name string) Status {
		id++
		req := acquire(id, name)
		req.Owner = OwnerID(owner)
		return r.ask(s, req)[0].Status
	}
	for i := 1; i <= n; i++ {
		require.Equal(t, Granted, lock(i, strconv.Itoa(i)))
	}
	for i := 1; i < n; i++ {
		require.Equal(t, Queued, lock(i, strconv.Itoa(i+1)))
		require.Equal(t, Queued, lock(n+i, "1"))
	}
	require.Equal(t, Deadlock, lock(n, "1"))
}

func TestNoTokenAboveTheCommittedCeilingLeavesEarly(t *testing.T) {
	r := newRig(t, Limits{})
	s := r.join()
	fast := func(id int) output {
		req := acquire(id, strconv.Itoa(id))
		req.Flags = Fast
		return r.ask(s, req)[0]
	}
	r.counter.Last = r.disk.counter.Ceiling - 1
	require.Equal(t, UnderLease, fast(1).Timing)
	above := fast(2)
	require.Equal(t, AfterCommit, above.Timing)
	require.Equal(t, AfterCommit, r.ask(s, Request{Op: OpExtend, Flags: Fast, Claim: above.Claim})[0].Timing)
	r.cut()
	require.Equal(t, AfterCommit, fast(3).Timing)
	r.commit()
	require.Equal(t, UnderLease, fast(4).Timing)
}

func TestBoundsOfARequest(t *testing.T) {
	text := func(n int) string { return strings.Repeat("x", n) }
	for name, fill := range map[string]func(r *Request, over int){
		"name":   func(r *Request, over int) { r.Names = []string{text(MaxName + over)} },
		"names":  func(r *Request, over int) { r.Names = strings.Split(text(MaxKeys+over), "") },
		"label":  func(r *Request, over int) { r.Label = text(MaxLabel + over) },
		"secret": func(r *Request, over int) { r.Secret = text(MaxName + over) },
		"key":    func(r *Request, over int) { r.Key = text(MaxName + over) },
		"value":  func(r *Request, over int) { r.Data = text(MaxValue + over) },
		"wait":   func(r *Request, over int) { r.Wait = WaitForever - time.Duration(over) },
		"op":     func(r *Request, over int) { r.Op += Op(over) * opCount },
		"flags":  func(r *Request, over int) { r.Flags = Flags(over) * (knownFlags + 1) },
	} {
		for over, want := range []Status{Granted, Invalid} {
			r, req := newRig(t, Limits{}), acquire(1, "k")
			fill(&req, over)
			require.Equal(t, want, r.ask(r.join(), req)[0].Status, name)
		}
	}
}

func TestAcquireFarOutOfOrderIsRefused(t *testing.T) {
	r := newRig(t, Limits{})
	s := r.join()
	for id := range maxOvertaken {
		r.ask(s, acquire(10+id, strconv.Itoa(id)))
	}
	require.Equal(t, Granted, r.ask(s, acquire(2, "late"))[0].Status)
	require.Equal(t, Invalid, r.ask(s, acquire(1, "later"))[0].Status)
}

func TestParkedNamesAreBoundedInBytes(t *testing.T) {
	r := newRig(t, Limits{})
	r.failover()
	s, req := r.join(), acquire(1)
	for range MaxKeys {
		req.Names = append(req.Names, strings.Repeat("x", MaxName))
	}
	var heard []output
	for range maxParkedBytes / (MaxKeys * MaxName) {
		heard = r.ask(s, req)
	}
	require.Len(t, heard, 1)
	require.Equal(t, Full, heard[0].Status)
}

func TestLoadRefusesRecordsThatDoNotFitTogether(t *testing.T) {
	session := &SessionRecord{ID: 1}
	for name, record := range map[string]Record{
		"hold without session":     &ClaimRecord{Name: "k", Session: 2, Keys: 1},
		"saved waiter without one": &ClaimRecord{Name: "k", Waiting: true, Flags: Detached, Keys: 1},
		"claim short of a name":    &ClaimRecord{Name: "k", Session: 1, Keys: 2},
		"claim of too many names":  &ClaimRecord{Name: "k", Session: 1, Keys: 1 << 31},
		"hold under nothing":       &ClaimRecord{Name: "k", Flags: Detached, Keys: 1, Under: "s"},
		"result without session":   &ResultRecord{Session: 2},
		"reference to nothing":     &ReferenceRecord{Name: "o", Session: 1},
	} {
		_, err := Load(originOf(0, Counter{}, session, record), Limits{})
		require.Error(t, err, name)
	}
	unreadable := errors.New("unreadable")
	_, err := Load(Origin{From: func(Key) iter.Seq2[Record, error] {
		return func(yield func(Record, error) bool) { yield(nil, unreadable) }
	}}, Limits{})
	require.ErrorIs(t, err, unreadable)
}

func TestStats(t *testing.T) {
	r := newRig(t, Limits{})
	s := r.join()
	first := acquire(1, "hot")
	first.TTL = time.Second
	r.ask(s, first)
	r.ask(s, acquire(2, "hot"))
	r.ask(s, acquire(3, "hot"))
	r.ask(s, Request{Op: OpListen, Names: []string{"a.*"}, Label: "g"})
	r.Advance(Time(time.Second))
	r.commit()

	var second Histogram
	second.Buckets[20], second.Sum = 1, time.Second
	require.Equal(t, Stats{
		Sessions: 1, Holds: 1, Waiters: 1, Expiries: 1, WaitTimes: second, HoldTimes: second, StateQuota: 4 << 30,
		Outcomes: []Outcome{{OpAcquire, Granted, 2}, {OpAcquire, Queued, 2}, {OpAcquire, Lost, 1},
			{OpResume, OK, 1}, {OpListen, OK, 1}},
		Contended:     []Contention{{"hot", 2}},
		Subscriptions: []Subscription{{"a.*", "g", 1}},
	}, r.Stats())
}

func TestAReleaseBySecretIsNotCountedAsALoss(t *testing.T) {
	r, req := newRig(t, Limits{}), acquire(1, "k")
	s := r.join()
	req.Flags, req.TTL, req.Secret = Detached, time.Second, "s"
	r.ask(s, req)
	r.ask(s, Request{Op: OpRelease, ID: 2, Names: req.Names, Secret: "s"})
	require.Equal(t, []Outcome{{OpAcquire, Granted, 1}, {OpRelease, OK, 1}, {OpResume, OK, 1}}, r.Stats().Outcomes)
}

func TestAHotNameOutlastsManyColdOnes(t *testing.T) {
	var s counts
	for i := range 10_000 {
		s.contended(strconv.Itoa(i))
		if i%10 == 0 {
			s.contended("hot")
		}
		require.LessOrEqual(t, len(s.hot), hotNames)
	}
	require.Greater(t, s.hot["hot"], uint64(800))
}

func TestSlabReusesTheLowestSlotsAndNeverAHandle(t *testing.T) {
	const n = 130 * chunkSlots
	var s slab[int]
	handles := make([]Handle, n)
	for i := range handles {
		_, handles[i] = s.alloc()
	}
	freed := []int{3, 63 * chunkSlots, 64 * chunkSlots, n - 1}
	for _, i := range freed {
		s.release(handles[i])
	}
	for _, i := range append(freed, n) {
		_, h := s.alloc()
		require.EqualValues(t, i, uint32(h))
		require.NotNil(t, s.get(h))
	}
	for _, i := range freed {
		require.Nil(t, s.get(handles[i]))
	}
	require.Nil(t, s.get(0))
	require.Nil(t, s.get(noClaim))
}

func liveHeap() int {
	var m runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&m)
	return int(m.HeapAlloc)
}

// The session lives on, so nothing is freed merely by going with it.
func TestMemoryReturnsToBaseline(t *testing.T) {
	const n, allowance = 10_000, 128 << 10
	for name, ops := range map[string][2]Request{
		"holds":     {{Op: OpAcquire, TTL: time.Hour}, {Op: OpRelease}},
		"owners":    {{Op: OpAcquire, Owner: 1}, {Op: OpRelease}},
		"expiries":  {{Op: OpAcquire, Flags: Detached, TTL: time.Second, Secret: "?"}},
		"handles":   {{Op: OpOpen}, {Op: OpClose}},
		"values":    {{Op: OpStore, Data: "v", TTL: time.Second}},
		"objects":   {{Op: OpCreateObject}, {Op: OpDestroyObject}},
		"receipts":  {{Op: OpStore, TTL: time.Second, Key: "?"}},
		"ranks":     {{Op: OpRank, Operand: 1}, {Op: OpRank}},
		"listeners": {{Op: OpListen, Listener: 1}, {Op: OpUnlisten, Listener: 1}},
	} {
		r := newRig(t, Limits{})
		s, id := r.join(), RequestID(0)
		claims := make([]Handle, n)
		each := func(from, to int, req Request) {
			for i := from; i < to && req.Op != 0; i++ {
				id++
				x, key := req, strconv.Itoa(i)
				x.ID, x.Acked, x.Names, x.Claim = id, id-1, []string{key}, claims[i]
				x.Secret, x.Key = strings.ReplaceAll(x.Secret, "?", key), strings.ReplaceAll(x.Key, "?", key)
				x.Owner, x.Operand, x.Listener = x.Owner*OwnerID(i+1), x.Operand*uint64(i+1), x.Listener*RequestID(i+1)
				claims[i] = r.ask(s, x)[0].Claim
			}
			r.commit()
		}
		burst := func(to int) (peak, after int) {
			clear(claims)
			each(1, to, ops[0])
			peak = liveHeap()
			each(1, to, ops[1])
			for range 3 {
				r.Advance(r.now.Add(receiptLife))
				r.commit()
			}
			require.LessOrEqual(t, len(r.disk.records), 4, name)
			r.disk.records, r.heard = maps.Collect(maps.All(r.disk.records)), nil
			return peak, liveHeap()
		}
		each(0, 1, ops[0])         // one stays, as in a table that is never quite empty
		_, baseline := burst(1000) // with the spare chunks that a table keeps
		peak, after := burst(n)
		require.Greater(t, peak-baseline, 4*allowance, name)
		require.Less(t, after-baseline, allowance, name)
		runtime.KeepAlive(burst)
	}
}

func TestIdleWordsAreBoundedWithoutWaitingForTime(t *testing.T) {
	r := newRig(t, Limits{})
	s := r.join()
	for i := range maxIdle + 1000 {
		r.Advance(r.now)
		r.ask(s, Request{Op: OpRelease, Claim: r.ask(s, acquire(i+1, strconv.Itoa(i)))[0].Claim})
	}
	require.LessOrEqual(t, r.words.live, maxIdle+1)
}

func TestACeilingCountsOnlyOnceItsOwnBatchHasCommitted(t *testing.T) {
	r := newRig(t, Limits{})
	old := r.ceiling
	r.Cut()
	r.counter.Last = old
	raised := r.Cut().Counter.Ceiling
	require.Greater(t, raised, old)
	r.Committed()
	require.Equal(t, old, r.ceiling)
	r.Committed()
	require.Equal(t, raised, r.ceiling)
}
