package locks

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// manyNames is how many long names fill several batches.
const manyNames = 4 * batchBytes / 500

func longName(i int) string { return fmt.Sprint(strings.Repeat("x", 500), i) }

// takeMany gives a session manyNames committed holds.
func (r *rig) takeMany(s *Session, ttl time.Duration) {
	for i := range manyNames {
		req := acquire(i+1, longName(i))
		req.TTL = ttl
		require.Equal(r.t, Granted, r.ask(s, req)[0].Status)
	}
	r.commit()
}

func (d *disk) count(kind Kind) (n int) {
	for key := range d.records {
		if key.Kind == kind {
			n++
		}
	}
	return n
}

// commitBounded commits the open batch, whose names and labels must be within the bound.
func (r *rig) commitBounded() {
	r.cut()
	bytes := 0
	for _, key := range r.inFlight.Deleted {
		bytes += len(key.Name)
	}
	for _, record := range r.inFlight.Put {
		if c, ok := record.(*ClaimRecord); ok {
			bytes += len(c.Name) + len(c.Label)
		}
	}
	require.LessOrEqual(r.t, bytes, batchBytes+allowanceBytes)
	r.commit()
}

// drain commits bounded batches until the table has no more to say, and returns how many.
func (r *rig) drain() (batches int) {
	for r.Advance(r.now); r.Dirty(); r.Advance(r.now) {
		require.True(r.t, r.Urgent() || !r.batchFull(), "a full batch must leave at once")
		r.commitBounded()
		batches++
	}
	return batches
}

func TestALargeSessionEndsOverSeveralBatches(t *testing.T) {
	for name, end := range map[string]func(*rig, *Session){
		"closed":  func(r *rig, s *Session) { r.Close(s) },
		"evicted": func(r *rig, s *Session) { r.Evict(s.id) },
		"expired": func(r *rig, s *Session) { r.Advance(s.Deadline()) },
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, Limits{})
			s := r.join()
			r.takeMany(s, 0)
			end(r, s)
			require.True(t, r.Ending(s.id))
			require.Nil(t, r.Find(s.id, s.secret))
			require.Len(t, r.take(), 1, "one notice stands for all its claims")

			require.Greater(t, r.drain(), 3)
			require.False(t, r.Ending(s.id))
			require.Empty(t, r.disk.records)
		})
	}
}

func TestTheNextLeaderFinishesASessionsEnd(t *testing.T) {
	r := newRig(t, Limits{})
	s := r.join()
	secret := s.secret
	r.takeMany(s, 0)
	r.Close(s)
	r.commitBounded()
	require.Less(t, r.disk.count(KindHold), manyNames)

	r.failover()
	require.Nil(t, r.Find(s.id, secret), "half of its holds are gone, so it must not be resumed")
	r.unfence()
	r.drain()
	require.Empty(t, r.disk.records)
}

func TestAnEndedSessionsWaiterIsNeverGranted(t *testing.T) {
	r := newRig(t, Limits{})
	holder, s := r.join(), r.join()
	held := r.ask(holder, acquire(1, "k"))[0]
	require.Equal(t, Queued, r.ask(s, acquire(1, "k"))[0].Status)
	for i := range manyNames { // later claims end first
		r.ask(s, acquire(i+2, longName(i)))
	}
	r.commit()
	r.Close(s)
	r.take()

	r.ask(holder, Request{Op: OpRelease, ID: 2, Claim: held.Claim})
	require.Equal(t, Granted, r.ask(holder, acquire(3, "k"))[0].Status)
}

func TestManyExpiriesTakeSeveralBatches(t *testing.T) {
	r := newRig(t, Limits{})
	r.takeMany(r.join(), time.Second)
	r.Advance(r.now.Add(time.Second))
	require.Greater(t, r.drain(), 3)
	require.Zero(t, r.disk.count(KindHold))
	require.Len(t, r.take(), manyNames)
}

func TestManyReadersAreGrantedOverSeveralBatchesInOrder(t *testing.T) {
	const readers = 400
	r := newRig(t, Limits{})
	writer, s := r.join(), r.join()
	held := r.ask(writer, acquire(1, "k"))[0]
	for i := range readers {
		req := acquire(i+1, "k")
		req.Flags, req.Label = Shared, strings.Repeat("x", 4000)
		require.Equal(t, Queued, r.ask(s, req)[0].Status)
	}
	r.commit()

	r.Do(writer, &Request{Op: OpRelease, ID: 2, Claim: held.Claim})
	require.Greater(t, r.drain(), 3)
	grants := r.take()[1:]
	require.Len(t, grants, readers)
	for i, grant := range grants {
		require.True(t, grant.Status == Granted && grant.ID == RequestID(i+1), "%+v", grant)
	}
}

func TestAFullBatchAdmitsOnlyEachSessionsAllowance(t *testing.T) {
	r := newRig(t, Limits{})
	bulk, other := r.join(), r.join()
	admitted := 0
	for ; admitted < manyNames; admitted++ {
		req := acquire(admitted+1, longName(admitted))
		if !r.Admits(bulk, &req) {
			break
		}
		r.Do(bulk, &req)
	}
	require.Less(t, admitted, manyNames)
	require.True(t, r.Urgent())

	small, large := acquire(1, "k"), acquire(2, "k")
	large.Label = strings.Repeat("x", allowanceBytes)
	require.True(t, r.Admits(other, &small))
	require.False(t, r.Admits(other, &large))
	r.commitBounded()
	require.True(t, r.Admits(other, &large))
}

func TestAStateOverItsQuotaCanOnlyShrink(t *testing.T) {
	const quota = 1 << 20
	r := newRig(t, Limits{StateBytes: quota})
	s, id := r.join(), RequestID(0)
	ask := func(req Request) Result {
		id++
		req.ID = id
		return r.ask(s, req)[0].Result
	}
	k := []string{"k"}
	held := ask(Request{Op: OpAcquire, Names: k, TTL: time.Minute})
	ask(Request{Op: OpStore, Names: []string{"value"}, Data: "long enough"})
	r.commit()

	r.SetStateSize(1, quota)
	for _, req := range []Request{
		{Op: OpAcquire, Names: []string{"other"}},
		{Op: OpStore, Names: []string{"other"}, Data: "x"},
		{Op: OpStore, Names: []string{"value"}, Data: "longer than before"},
		{Op: OpStore, Names: []string{"value"}, Data: "x", Key: "a receipt is state too"},
		{Op: OpNext, Names: k},
		{Op: OpCreateObject, Names: k},
		{Op: OpRank, Names: k, Operand: 1},
	} {
		refusal := ask(req)
		require.Equal(t, Full, refusal.Status, "%+v", req)
		require.Contains(t, refusal.Detail, "--max-state-bytes")
	}
	require.True(t, r.Renew(s))
	for _, req := range []Request{
		{Op: OpExtend, Claim: held.Claim, TTL: time.Hour},
		{Op: OpStore, Names: []string{"value"}, Data: "short"},
		{Op: OpStore, Names: []string{"value"}, Flags: Delete, Key: "once"},
		{Op: OpRelease, Claim: held.Claim},
	} {
		require.Equal(t, OK, ask(req).Status, "%+v", req)
	}

	r.SetStateSize(1, quota/4)
	require.Equal(t, Granted, ask(Request{Op: OpAcquire, Names: k}).Status)
}
