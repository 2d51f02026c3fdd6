package locks

import "fmt"

// Batches commit in order, so a large one would hold up every renewal
// for as long as it takes to cross the network. Once the open batch is full,
// bulk waits for the next: new requests (Admits), expiries (Advance), the end of
// a session (endClaims) and grants from a queue (promote).
//
// What must commit together is never split: one claim, one value, the holds
// under a saved hold, and what a resume or a closed connection drops.
const (
	batchBytes = 256 << 10
	// allowanceBytes is what each session may add to a batch that is full, so
	// that another's bulk delays no ordinary request.
	allowanceBytes = 4 << 10
	// recordOverhead is about what a record takes beside its text.
	recordOverhead = 48
)

func (t *Table) batchFull() bool { return t.journal.bytes >= batchBytes }

// allowance is what a session has added to a batch since the batch became full.
type allowance struct {
	batch Seq
	spent int
}

// Admits reports whether a request may run now. If not, it and the session's
// later requests should wait for the next cut. Values have a bound of their own.
func (t *Table) Admits(s *Session, req *Request) bool {
	if t.journal.bytes+t.parking.claimBytes < batchBytes {
		return true
	}
	if s.allowance.batch != t.open {
		s.allowance = allowance{batch: t.open}
	}
	s.allowance.spent += t.cost(s, req)
	return s.allowance.spent <= allowanceBytes
}

// cost estimates what a request adds to a batch.
func (t *Table) cost(s *Session, req *Request) (bytes int) {
	if req.Op == OpKeep || req.Op == OpResume {
		return 0
	}
	t.loadHandles(req)
	if req.Op != OpAcquire && (req.Secret == "" || len(req.Names) > 0) {
		if c := t.find(s, req); c != nil {
			return c.recordBytes()
		}
	}
	each := recordOverhead + len(req.Label) + len(req.Secret) + len(req.Under) + len(req.Key)
	if w := t.words.get(req.Lock); w != nil {
		return each + len(w.name)
	}
	for _, name := range req.Names {
		bytes += each + len(name)
	}
	if req.Op == OpTransact {
		bytes += len(req.Data)
	}
	return bytes
}

func (c *claim) recordBytes() (bytes int) {
	each := recordOverhead + len(c.label) + len(c.secret)
	if c.parent != nil {
		each += len(c.parent.secret)
	}
	for i := range c.entries {
		bytes += each + len(c.entries[i].word.name)
	}
	return bytes
}

// A session's record counts for nothing: renewals must never wait.
func (*Session) recordBytes() int     { return 0 }
func (v *value) recordBytes() int     { return recordOverhead + len(v.name) }
func (o *object) recordBytes() int    { return recordOverhead + len(o.name) }
func (r *reference) recordBytes() int { return recordOverhead + len(r.record.Name) }
func (q *sequence) recordBytes() int  { return recordOverhead + len(q.name) }
func (r *rank) recordBytes() int      { return recordOverhead + len(r.record.Name) }
func (r *receipt) recordBytes() int   { return recordOverhead + len(r.record.Receipt) }

// recordMemory is about what a leader spends on a record beside its text, which
// it has twice: in the table and in the committed state.
const recordMemory = 500

// SetStateSize tells the table how large the committed state is, for
// [Limits.StateBytes]. It lags by the batches in flight, which are small.
func (t *Table) SetStateSize(records, bytes int) {
	t.stats.stateMemory = records*recordMemory + 2*bytes
	t.overQuota = t.stats.stateMemory > t.limits.StateBytes
}

// quotaRefusal answers a request that would add to a state that is over its quota.
func (t *Table) quotaRefusal() Result {
	detail := fmt.Sprintf("the state has reached its quota of %d bytes; "+
		"release locks, delete values or raise --max-state-bytes", t.limits.StateBytes)
	return Result{Status: Full, Detail: detail}
}
