package locks

import "strings"

// Table is the leader's live state for one epoch. It is not safe for
// concurrent use.
type Table struct {
	limits Limits
	now    Time
	fenced bool // grant and expire nothing: an earlier leader may still be trusted

	overQuota bool // nothing may be added to the state

	counter   Counter
	ceiling   Token // a ceiling known to have committed
	raisedIn  Seq   // the batch that carries the counter's ceiling
	open      Seq   // the batch that takes changes now
	committed Seq
	awaited   bool // a revocation or a parked request needs the open batch
	journal   journal
	timers    timers

	words    wordArray
	claims   slab[claim]
	runnable []*word   // words whose queues may be able to move
	revoked  []revoked // in batch order
	parking  parking
	recalls  recalls
	source   source

	sessions index[SessionID, *Session]
	secrets  index[string, *claim]
	receipts index[string, *receipt]
	objects  objectStore
	values   valueStore
	ranks    rankStore
	signals  pubsub
	stats    counts

	op      Op      // the request being answered, for the counts
	result  Result  // reused, so that a reply allocates nothing
	scratch []*word // likewise
}

// Advance moves the table's time forward and expires what is due, as far as the
// open batch has room.
func (t *Table) Advance(now Time) {
	t.now = max(t.now, now)
	if t.now < t.Next() {
		return
	}
	for t.timers.next() <= t.now && !t.batchFull() {
		x := t.timers[0]
		t.timers.stop(x)
		x.expire(t)
	}
	// Queues move only now, so that none grants to a session that was due too.
	t.grantWaiters()
	t.words.sweep(t.now)
}

// Next returns the earliest time at which Advance has work to do.
func (t *Table) Next() Time {
	switch {
	case t.fenced, t.batchFull():
		return Forever
	case len(t.runnable)+len(t.recalls.ready) > 0: // the last batch had no room for all their grants
		return t.now
	}
	return min(t.timers.next(), t.words.nextSweep())
}

// Ticking reports whether any deadline is running, and so whether the passing
// of time is worth a batch.
func (t *Table) Ticking() bool { return len(t.timers) > 0 }

// Unfence lets a loaded table start to grant and expire.
func (t *Table) Unfence() {
	t.fenced = false
	t.Advance(t.now)
	t.grantWaiters()
	t.unpark()
}

// Do runs one request of an attached session. Results go to the sinks of the
// sessions that they concern.
func (t *Table) Do(s *Session, req *Request) {
	t.op = req.Op
	t.loadHandles(req)
	if len(req.Fallback) > 0 && t.words.get(req.Lock) == nil {
		req.useFallback()
	}
	if problem := req.Problem(); problem != "" {
		t.reject(s, req, Invalid, problem)
		return
	}
	t.run(s, req)
}

func (t *Table) run(s *Session, req *Request) {
	t.op = req.Op
	switch {
	case s.ended:
		t.reply(s, req, Result{Status: SessionExpired})
	case s.resuming && req.Op != OpKeep && req.Op != OpResume:
		t.reject(s, req, Invalid, "the session has not been resumed")
	case !s.resuming && req.Op == OpKeep:
		t.reject(s, req, Invalid, "the session has already been resumed")
	case s.scope != nil && !t.inScope(s, req):
		t.reject(s, req, Denied, "the name is outside this credential's prefixes")
	case t.fenced && waitsForFence(req.Op):
		t.park(s, req)
	case req.Recorded():
		t.once(s, req)
	default:
		t.dispatch(s, req)
	}
	t.grantWaiters()
}

func (t *Table) dispatch(s *Session, req *Request) {
	switch req.Op {
	case OpAcquire:
		t.acquire(s, req)
	case OpRelease:
		t.reply(s, req, t.release(s, req))
	case OpExtend:
		t.reply(s, req, t.extend(s, req))
	case OpRelabel:
		t.reply(s, req, t.relabel(s, req))
	case OpInUse:
		t.inUse(s, req)
	case OpKeep:
		t.reply(s, req, t.keep(s, req.ID))
	case OpResume:
		t.reply(s, req, t.resume(s))
	case OpOpen:
		t.reply(s, req, t.openHandle(s, req.Names[0]))
	case OpClose:
		t.reply(s, req, t.closeHandle(s, req.Names[0]))
	case OpLoad:
		t.reply(s, req, t.useObject(s, req))
	case OpRank:
		t.reply(s, req, t.rank(req.Names[0], req.Operand))
	case OpListen:
		t.reply(s, req, t.listen(s, req))
	case OpUnlisten:
		t.reply(s, req, t.unlisten(s, req))
	case OpEmit:
		t.reply(s, req, t.emit(req))
	case OpWatch:
		t.reply(s, req, t.watch(s, req))
	default: // the recorded operations go through once
	}
}

// Scope is the set of name prefixes that a credential may use. Nil allows all.
type Scope []string

// Allows reports whether the scope covers name, and so every name that it begins.
func (s Scope) Allows(name string) bool {
	for _, prefix := range s {
		if strings.HasPrefix(name, prefix) {
			return true
		}
	}
	return s == nil
}

func (t *Table) inScope(s *Session, req *Request) bool {
	// Handles can be guessed, so they are checked like names.
	if w := t.words.get(req.Lock); w != nil && !s.scope.Allows(w.name) {
		return false
	}
	for _, name := range req.Names {
		if req.Op == OpListen || req.Op == OpUnlisten {
			name = literalPrefix(name)
		}
		if !s.scope.Allows(name) {
			return false
		}
	}
	return req.Op != OpWatch || s.scope.Allows(req.Label)
}

// reply answers a request.
func (t *Table) reply(s *Session, req *Request, r Result) {
	r.ID = req.ID
	t.send(s, &r)
}

// reject refuses a request for a reason that no commit can change.
func (t *Table) reject(s *Session, req *Request, status Status, detail string) {
	t.reply(s, req, Result{Status: status, Timing: AtOnce, Detail: detail})
}

// send counts a result under the current operation and delivers it.
func (t *Table) send(s *Session, r *Result) {
	t.stats.count(t.op, r.Status)
	t.notify(s, r)
}

func (t *Table) notify(s *Session, r *Result) {
	if s != nil && s.sink != nil {
		t.result = *r
		s.sink.Deliver(&t.result)
	}
}

func timing(f Flags) Timing {
	if f&(Fast|Detached) == Fast {
		return UnderLease
	}
	return AfterCommit
}
