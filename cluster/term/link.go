package term

import (
	"github.com/quorlock/quorlock/fastpath"
	"github.com/quorlock/quorlock/locks"
)

const (
	// congestedBytes of unsent completions make signals and events drop.
	congestedBytes = 1 << 20
	// maxUnsentBytes end the link. The client resumes on another.
	maxUnsentBytes = 32 << 20
)

// Link is the leader's end of one attachment. It decides when each result may
// leave, which is the only difference between the two guarantees.
type Link struct {
	term    *Term
	session *locks.Session
	wake    func()
	closed  bool

	ready        []byte
	open, flying debt
}

// debt is what a link is owed when one batch commits.
type debt struct {
	listed bool // the term has the link on that batch's list
	held   []byte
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

// Do runs one request.
func (l *Link) Do(req *locks.Request) {
	if l.closed {
		return // the client has asked after it on a newer link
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
			l.owe().notice, t.lazy = true, t.lazy || r.Status != locks.Granted
		}
	default:
		t.durableReplies++
		t.crowd.arrive(t.now)
		owed, seq := l.owe(), t.Sync()
		owed.held = fastpath.AppendCompletion(owed.held, r, fastpath.Stamp{Committed: seq, Batch: seq})
	}
	if l.Unsent() > maxUnsentBytes {
		l.shut()
	}
}

func (l *Link) send(r *locks.Result, batch locks.Seq) {
	if len(l.ready) == 0 {
		l.wake()
	}
	t := l.term
	stamp := fastpath.Stamp{Committed: t.committed, Batch: batch, Cap: t.lease.end, Lease: t.lease.length}
	l.ready = fastpath.AppendCompletion(l.ready, r, stamp)
}

func (l *Link) owe() *debt {
	if !l.open.listed {
		l.open.listed = true
		l.term.open = append(l.term.open, l)
	}
	return &l.open
}

// release pays what was owed for the batch that has just committed.
func (l *Link) release() {
	owed := l.flying
	l.flying = debt{held: fastpath.Recycle(owed.held)}
	switch {
	case l.closed:
	case len(owed.held) > 0 && len(l.ready) == 0:
		l.ready, l.flying.held = owed.held, l.ready
		l.wake()
	case len(owed.held) > 0:
		l.ready = append(l.ready, owed.held...)
		l.wake()
	case owed.notice && !l.session.Idle():
		// Even if congested: no later completion need come to carry the watermark.
		l.send(&locks.Result{Status: locks.Committed}, l.term.committed)
	}
}

// Take returns the completions that may leave, and keeps spare in their place.
func (l *Link) Take(spare []byte) []byte {
	ready := l.ready
	l.ready = fastpath.Recycle(spare)
	return ready
}

// Unsent returns the bytes of completions that have not been taken.
func (l *Link) Unsent() int { return len(l.ready) + len(l.open.held) + len(l.flying.held) }

// Congested implements [locks.Sink].
func (l *Link) Congested() bool { return l.closed || l.Unsent() > congestedBytes }

// Session returns the link's session.
func (l *Link) Session() *locks.Session { return l.session }

// Closed reports whether the link has ended.
func (l *Link) Closed() bool { return l.closed }

// Close notes that the link's connection has gone. Its session lives on.
func (l *Link) Close() {
	if l.shut(); l.session.Sink() == l {
		l.term.table.Detach(l.session)
	}
}

func (l *Link) shut() {
	l.closed, l.ready, l.open.held, l.flying.held = true, nil, nil, nil
	l.wake()
}

// TakeReplyCounts returns how many replies have left from memory, and how many
// were held for a commit, since it was last called.
func (t *Term) TakeReplyCounts() (fast, durable uint64) {
	fast, durable, t.fastReplies, t.durableReplies = t.fastReplies, t.durableReplies, 0, 0
	return fast, durable
}
