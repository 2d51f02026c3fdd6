package term

import (
	"slices"

	"github.com/quorlock/quorlock/fastpath"
	"github.com/quorlock/quorlock/locks"
)

const (
	// congestedBytes of unsent completions make signals and events drop.
	congestedBytes = 1 << 20
	// maxUnsentBytes end the link, not counting values. The client resumes on another.
	maxUnsentBytes = 32 << 20
)

// Link is the leader's end of one attachment. It decides when each result may
// leave, which is the only difference between the two guarantees.
type Link struct {
	term    *Term
	session *locks.Session
	wake    func()
	closed  bool

	ready   outbox
	pending []pendingReplies // in batch order; the term has the link on each of these batches' lists
}

// pendingReplies is what a link must send when one batch commits.
type pendingReplies struct {
	batch  locks.Seq
	held   outbox
	notice bool // a fast grant or extension waits to be confirmed
}

// Attach makes a link the session's only one. The term calls wake, which must
// not block, when the link has something to send or has closed.
func (t *Term) Attach(s *locks.Session, scope locks.Scope, wake func()) *Link {
	if old, ok := s.Sink().(*Link); ok {
		old.shut()
	}
	l := &Link{term: t, session: s, wake: wake}
	t.table.Attach(s, l, scope)
	return l
}

// Admits reports whether a request may run now. If not, the open batch is cut
// soon, and the link's owner should ask again after that.
func (l *Link) Admits(req *locks.Request) bool {
	if l.closed || l.term.table.Admits(l.session, req) {
		return true
	}
	l.term.lazy = true // it is urgent by itself, unless parked requests have filled it
	return false
}

// Do runs one request.
func (l *Link) Do(req *locks.Request) {
	if l.closed {
		return // the client repeats it on a newer link
	}
	if req.Flags.Has(locks.Fast) {
		l.term.lease.use(l.term.now)
	}
	l.term.table.Do(l.session, req)
}

// Deliver implements [locks.Sink].
func (l *Link) Deliver(r *locks.Result) {
	t := l.term
	switch {
	case l.closed:
		return
	case r.Timing == locks.AtOnce:
		l.send(r, t.committed)
	case r.Timing == locks.UnderLease && t.lease.held(t.now):
		t.fastReplies++
		l.send(r, t.openSeq())
		if r.Deadline != 0 {
			// A grant is a change in the table, but an extension need not be.
			l.awaitCommit().notice, t.lazy = true, t.lazy || r.Status != locks.Granted
		}
	default:
		t.durableReplies++
		t.group.arrive(t.now)
		pending, seq := l.awaitCommit(), t.Sync()
		pending.held.add(r, fastpath.Stamp{Committed: seq, Batch: seq})
	}
	if own, _ := l.unsent(); own > maxUnsentBytes {
		l.shut()
	}
}

func (l *Link) send(r *locks.Result, batch locks.Seq) {
	if l.ready.empty() {
		l.wake()
	}
	t := l.term
	stamp := fastpath.Stamp{Committed: t.committed, Batch: batch, Cap: t.lease.end, Lease: t.lease.length}
	l.ready.add(r, stamp)
}

// awaitCommit returns what the link must send when the open batch commits.
func (l *Link) awaitCommit() *pendingReplies {
	open, n := l.term.openSeq(), len(l.pending)
	if n == 0 || l.pending[n-1].batch != open {
		l.pending = slices.Grow(l.pending, 1)[:n+1] // with the buffer that release has left there
		l.pending[n].batch, l.pending[n].notice = open, false
		l.term.open = append(l.term.open, l)
	}
	return &l.pending[len(l.pending)-1]
}

// release sends what was held for the batch that has just committed.
func (l *Link) release() {
	if l.closed {
		return
	}
	pending := l.pending[0]
	switch {
	case !pending.held.empty():
		l.ready.moveFrom(&pending.held)
		l.wake()
	case pending.notice && !l.session.Idle():
		// Even if congested: there may be no later completion to carry the watermark.
		l.send(&locks.Result{Status: locks.Committed}, l.term.committed)
	}
	left := copy(l.pending, l.pending[1:])
	l.pending[left], l.pending = pending, l.pending[:left]
}

// Take returns completions that may leave, and keeps spare in their place. A
// large value comes in parts, and the link wakes its owner for each.
func (l *Link) Take(spare []byte) []byte {
	out := l.ready.take(spare)
	if !l.ready.empty() {
		l.wake()
	}
	return out
}

// Partial reports whether the last Take has left something that may leave.
func (l *Link) Partial() bool { return !l.ready.empty() }

// Unsent returns the bytes of completions that have not been taken.
func (l *Link) Unsent() (bytes int) {
	own, values := l.unsent()
	return own + values
}

// unsent counts values apart, because the table has them anyway.
func (l *Link) unsent() (own, values int) {
	own, values = l.ready.size(), l.ready.valueBytes
	for i := range l.pending {
		held := &l.pending[i].held
		own, values = own+held.size(), values+held.valueBytes
	}
	return own, values
}

// Congested implements [locks.Sink].
func (l *Link) Congested() bool { return l.closed || l.Unsent() > congestedBytes }

// Session returns the link's session.
func (l *Link) Session() *locks.Session { return l.session }

// Closed reports whether the link has ended.
func (l *Link) Closed() bool { return l.closed }

// Close notes that the link's connection has gone. Its session lives on.
func (l *Link) Close() {
	l.shut()
	if l.session.Sink() == l {
		l.term.table.Detach(l.session)
	}
}

func (l *Link) shut() {
	l.closed, l.ready, l.pending = true, outbox{}, nil
	l.wake()
}

// TakeReplyCounts returns how many replies have left from memory, and how many
// were held for a commit, since it was last called.
func (t *Term) TakeReplyCounts() (fast, durable uint64) {
	fast, durable, t.fastReplies, t.durableReplies = t.fastReplies, t.durableReplies, 0, 0
	return fast, durable
}
