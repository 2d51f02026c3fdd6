package locks

import (
	"fmt"
	"time"
)

// receiptLife is how long a result is kept under an idempotency key.
const receiptLife = 10 * time.Minute

// receipt is a remembered result. It commits in the same batch as the change
// that it reports, so a new leader has both or neither.
type receipt struct {
	dirtyState
	timer
	record ResultRecord
}

func (r *receipt) appendRecords(to []Record) []Record {
	record := r.record
	return append(to, &record)
}

func (r *receipt) expire(t *Table) {
	t.receipts.delete(r.record.Receipt)
	t.journal.remove(r, r.record.Key())
}

// resultLog is a session's receipts that its client has not acknowledged.
type resultLog struct {
	byID  index[RequestID, *receipt]
	order []*receipt
}

const tooManyResults = "too many results are kept for retries"

// once runs a recorded request, or repeats its answer.
func (t *Table) once(s *Session, req *Request) {
	t.forgetResults(s, req.Acked)
	known, keys := s.results.byID.get(req.ID), receiptKeys{}
	if req.Key != "" {
		keys = t.keysOf(s, req)
		known = t.receiptOf(keys, req.ID)
	}
	switch {
	case known != nil:
		t.reply(s, req, known.result(req.Op))
	case s.results.byID.len() >= t.limits.Results, req.Key != "" && t.receipts.len() >= t.limits.Receipts:
		t.reject(s, req, Full, tooManyResults)
	case t.overQuota && req.Key != "" && req.Op != OpRelease && !req.Flags.Has(Delete|Unlock):
		t.reply(s, req, t.quotaRefusal())
	case req.Op == OpStore && t.parkStore(s, req):
	case req.Op == OpTransact && t.parkTransaction(s, req):
	case req.needsFreeNames() && t.awaitFree(s, req):
	case req.Key != "":
		r := t.apply(s, req)
		r.Timing = AfterCommit
		t.rememberKey(keys, req.ID, &r)
		t.reply(s, req, r)
	default:
		r := t.apply(s, req)
		t.remember(s, req, &r)
		t.reply(s, req, r)
	}
}

func (r *receipt) result(op Op) Result {
	if op == OpStore { // Number may be a request's id
		return Result{Status: r.record.Status, Version: r.record.Version}
	}
	return Result{Status: r.record.Status, Number: r.record.Number, Version: r.record.Version}
}

// receiptKeys is where a request with an idempotency key has its receipts.
// They are stored, so their form must not change.
type receiptKeys struct {
	// byName ties the key to its operation and name, so that callers who choose
	// the same key can neither read nor suppress each other's results. It is
	// empty for a write that names only a claim, and one that is gone.
	byName string
	// bySession is for a holder's write alone. It finds the result of that one
	// request when its claim is gone, and its Number is the request's id. A
	// leader of the first release looks only here, and leaves Number zero.
	bySession string
}

func (t *Table) keysOf(s *Session, req *Request) (keys receiptKeys) {
	names := req.Names
	if req.Op == OpStore && req.Claim != 0 && req.Secret == "" {
		keys.bySession = fmt.Sprintf("%d session %d %s", req.Op, s.id, req.Key)
		if c := t.find(s, req); c != nil {
			names = []string{c.entries[0].word.name}
		}
	}
	if len(names) > 0 {
		keys.byName = fmt.Sprintf("%d %d %s %s", req.Op, len(names[0]), names[0], req.Key)
	}
	return keys
}

// receiptOf ignores the refusals that a leader of the first release has kept.
func (t *Table) receiptOf(keys receiptKeys, id RequestID) *receipt {
	if r := t.receipts.get(keys.byName); r != nil && r.record.Status == OK {
		return r
	}
	r := t.receipts.get(keys.bySession)
	if r != nil && r.record.Status == OK && (r.record.Number == 0 || r.record.Number == uint64(id)) {
		return r
	}
	return nil
}

// rememberKey keeps only a change that was made. A refusal changed nothing, so
// the same key may be tried again.
func (t *Table) rememberKey(keys receiptKeys, id RequestID, r *Result) {
	if r.Status != OK {
		return
	}
	deadline := t.now.Add(receiptLife)
	t.keepReceipt(ResultRecord{Receipt: keys.byName, Number: r.Number, Version: r.Version, Deadline: deadline})
	if keys.bySession != "" {
		t.keepReceipt(ResultRecord{Receipt: keys.bySession, Number: uint64(id), Version: r.Version, Deadline: deadline})
	}
}

// keepReceipt files a record under its key, in place of any other.
func (t *Table) keepReceipt(record ResultRecord) {
	r := t.receipts.get(record.Receipt)
	if r == nil {
		r = new(receipt)
	}
	r.record = record
	t.file(nil, r)
	t.journal.touch(r)
}

func (t *Table) apply(s *Session, req *Request) Result {
	switch req.Op {
	case OpRelease:
		return t.release(s, req)
	case OpStore:
		return t.store(s, req)
	case OpTransact:
		return t.transact(req)
	case OpNext:
		return t.nextInSequence(req.Names[0], req.Flags)
	case OpCreateObject:
		return t.createObject(s, req)
	default:
		return t.useObject(s, req)
	}
}

func (t *Table) remember(s *Session, req *Request, r *Result) {
	kept := &receipt{record: ResultRecord{Status: r.Status, Number: r.Number, Version: r.Version}}
	kept.record.Session, kept.record.Request = s.id, req.ID
	t.file(s, kept)
	// A sequence may skip at a failover, so its receipts can stay in memory.
	if req.Op != OpNext {
		t.journal.touch(kept)
	}
}

func (t *Table) file(s *Session, r *receipt) {
	if r.record.Receipt != "" {
		t.receipts.put(r.record.Receipt, r)
		t.timers.set(r, r.record.Deadline)
		return
	}
	s.results.byID.put(r.record.Request, r)
	s.results.order = append(s.results.order, r)
}

// Acknowledge forgets a session's results up to the given request.
func (t *Table) Acknowledge(s *Session, upTo RequestID) { t.forgetResults(s, upTo) }

func (t *Table) forgetResults(s *Session, upTo RequestID) {
	log := &s.results
	for len(log.order) > 0 && log.order[0].record.Request <= upTo {
		r := log.order[0]
		log.order[0], log.order = nil, log.order[1:]
		log.byID.delete(r.record.Request)
		if t.journal.untouch(r) {
			t.journal.delete(r.record.Key())
		}
	}
	if len(log.order) == 0 {
		log.order = nil
	}
}
