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
	mark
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

// once runs a recorded request, or repeats its answer.
func (t *Table) once(s *Session, req *Request) {
	t.forgetResults(s, req.Acked)
	known := s.results.byID.get(req.ID)
	if req.Key != "" {
		known = t.receipts.get(receiptKey(s, req))
	}
	switch {
	case known != nil:
		t.reply(s, req, Result{Status: known.record.Status, Number: known.record.Number, Version: known.record.Version})
	case s.results.byID.len() >= t.limits.Results, req.Key != "" && t.receipts.len() >= t.limits.Receipts:
		t.reject(s, req, Full, "too many results are kept for retries")
	case req.Op == OpStore && t.parkStore(s, req):
	default:
		r := t.apply(s, req)
		if req.Key != "" {
			r.Timing = AfterCommit
		}
		t.remember(s, req, &r)
		t.reply(s, req, r)
	}
}

// receiptKey ties an idempotency key to its operation and name, so that callers
// who choose the same key can neither read nor suppress each other's results.
// It is stored, so its form must not change.
func receiptKey(s *Session, req *Request) string {
	if req.Op == OpStore && req.Claim != 0 && req.Secret == "" {
		return fmt.Sprintf("%d session %d %s", req.Op, s.id, req.Key)
	}
	return fmt.Sprintf("%d %d %s %s", req.Op, len(req.Names[0]), req.Names[0], req.Key)
}

func (t *Table) apply(s *Session, req *Request) Result {
	switch req.Op {
	case OpRelease:
		return t.release(s, req)
	case OpStore:
		return t.store(s, req)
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
	if req.Key != "" {
		kept.record.Receipt, kept.record.Deadline = receiptKey(s, req), t.now.Add(receiptLife)
	} else {
		kept.record.Session, kept.record.Request = s.id, req.ID
	}
	t.file(s, kept)
	// A sequence may skip at a failover, so its receipts can stay in memory.
	if req.Op != OpNext || req.Key != "" {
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
			t.journal.deleted = append(t.journal.deleted, r.record.Key())
		}
	}
	if len(log.order) == 0 {
		log.order = nil
	}
}
