package cluster

import (
	"context"
	"crypto/rand"
	"errors"
	"net"
	"runtime"
	"sync"
	"time"

	"github.com/quorlock/quorlock/cluster/term"
	"github.com/quorlock/quorlock/fastpath"
	"github.com/quorlock/quorlock/locks"
)

// backlogBytes of replies waiting for a commit stop the reading of more verbs.
const backlogBytes = 4 << 20

// AttachRequest opens a session, or with Session and Secret resumes one.
type AttachRequest struct {
	Session  locks.SessionID
	Secret   string
	TTL      time.Duration
	Identity locks.Identity
	Scope    locks.Scope
	// Patience is how long a follower waits to be elected before it refuses.
	Patience time.Duration
}

// Renewal is a committed extension of a session.
type Renewal struct {
	Time     locks.Time // when the leader took the request
	Deadline locks.Time
}

// Attachment is a session's connection to the leader. It ends with the epoch,
// or when the session attaches again.
type Attachment struct {
	Session locks.SessionID
	Secret  string
	Renewal Renewal // the first

	leader *leader
	ctx    context.Context
	end    context.CancelFunc
	push   chan struct{}

	link  *term.Link           // guarded by leader.mu
	eager fastpath.EagerWriter // likewise; nil unless the carrier is one

	sending sync.Mutex // orders writes; taken before leader.mu
	out     []byte
	rest    []byte // of out, left by another attachment's turn
}

var errSessionExpired = &locks.Error{Status: locks.SessionExpired, Detail: "the session has expired"}

// Attach returns once the session and all it did before have committed. A
// refusal by the rules is a [*locks.Error].
func (n *Node) Attach(ctx context.Context, req AttachRequest) (*Attachment, error) {
	l, err := n.leading(ctx, req.Patience)
	if err != nil {
		return nil, err
	}
	a := &Attachment{leader: l, Secret: req.Secret, push: make(chan struct{}, 1)}
	a.ctx, a.end = context.WithCancel(l.ctx)
	if req.Session == 0 {
		a.Secret = rand.Text()
	}
	var refusal error
	err = l.commit(ctx, (*term.Term).Sync, func(t *term.Term) {
		s := t.Table().Find(req.Session, req.Secret)
		if req.Session == 0 {
			s, refusal = t.Table().Open(a.Secret, req.TTL, req.Identity)
		} else if s == nil {
			refusal = errSessionExpired
		}
		if refusal == nil {
			t.Table().Renew(s)
			a.Session, a.Renewal = s.ID(), Renewal{t.Now(), s.Deadline()}
			a.link = t.Attach(s, req.Scope, a.wake)
		}
	})
	if err == nil {
		err = refusal
	}
	if err != nil {
		a.Close()
		return nil, err
	}
	return a, nil
}

func (a *Attachment) wake() {
	switch l := a.leader; {
	case a.link.Closed():
		a.end()
	case l.serving == a: // its own turn sends what it makes
	case l.serving != nil && l.next == nil && a.eager != nil:
		l.next = a
	default:
		a.pushLater()
	}
}

func (a *Attachment) pushLater() {
	select {
	case a.push <- struct{}{}:
	default:
	}
}

// A release usually makes a grant for another client, and the lock stands idle
// until that arrives. So the releasing turn sends it, first, if it can without
// waiting: claim takes it during the turn, and sendClaimed sends it after.
func (a *Attachment) claim() bool {
	if a == nil {
		return false
	}
	if a.sending.TryLock() {
		if len(a.rest) == 0 {
			a.out = a.link.Take(a.out)
			return true
		}
		a.sending.Unlock()
	}
	a.pushLater()
	return false
}

func (a *Attachment) sendClaimed() {
	defer a.sending.Unlock()
	if a.rest = a.out[a.eager.TryWrite(a.out):]; len(a.rest) > 0 {
		a.pushLater()
	}
}

// Renew extends the session, and forgets its results up to acked.
func (a *Attachment) Renew(ctx context.Context, acked locks.RequestID) (r Renewal, err error) {
	var alive bool
	err = a.leader.commit(ctx, (*term.Term).SyncLazily, func(t *term.Term) {
		s := a.link.Session()
		t.Table().Acknowledge(s, acked)
		alive = t.Table().Renew(s)
		r = Renewal{t.Now(), s.Deadline()}
	})
	if err == nil && !alive {
		err = errSessionExpired
	}
	return r, err
}

// EndSession closes the session and releases what it holds.
func (a *Attachment) EndSession(ctx context.Context) error {
	return a.leader.endSession(ctx, a.Session, func(t *locks.Table) { t.Close(a.link.Session()) })
}

// Context ends when the attachment does.
func (a *Attachment) Context() context.Context { return a.ctx }

// Close ends the attachment. The session lives on until its TTL runs out.
func (a *Attachment) Close() {
	a.end()
	if a.link != nil {
		a.leader.enter()
		a.link.Close()
		a.leader.leave()
	}
}

// Serve runs the attachment's queue pair until either ends, and then closes
// both. One burst of verbs is one read, one turn at the table and one write.
func (a *Attachment) Serve(carrier fastpath.Carrier) error {
	if conn, ok := carrier.(net.Conn); ok {
		carrier = fastpath.Stream(conn)
	}
	a.leader.mu.Lock()
	a.eager, _ = carrier.(fastpath.EagerWriter)
	a.leader.mu.Unlock()
	var helpers sync.WaitGroup
	defer helpers.Wait()
	defer a.Close()
	helpers.Go(func() {
		<-a.ctx.Done()
		_ = carrier.Close()
	})
	helpers.Go(func() { a.pushNotices(carrier) })
	a.wakeSession()
	in := inbox{budget: a.leader.verbs}
	defer in.release()
	var err error
	pumpErr := in.frames.Pump(carrier, func() fastpath.Expectation {
		var backlog int
		backlog, err = a.runVerbs(carrier, &in)
		switch {
		case err != nil:
			return fastpath.Nothing
		case backlog > 0: // the client is waiting for a commit
			return fastpath.Later
		default:
			return fastpath.Soon
		}
	})
	return errors.Join(err, pumpErr)
}

// runVerbs runs all that has been read. It returns only when more may be read,
// so a client that sends too much, or reads too little, is the one that waits.
func (a *Attachment) runVerbs(carrier fastpath.Carrier, in *inbox) (backlog int, err error) {
	for {
		t, err := a.turn(carrier, in)
		switch {
		case err != nil:
			return 0, err
		case t.partial:
		case t.cut != nil:
			select {
			case <-t.cut:
			case <-a.ctx.Done():
				return 0, a.ctx.Err()
			}
		case t.backlog > backlogBytes:
			if err := a.leader.commit(a.ctx, (*term.Term).Sync, func(*term.Term) {}); err != nil {
				return 0, err
			}
		default:
			return t.backlog, in.reserve(a.ctx, a.end)
		}
	}
}

// wakeStep is how many holds a new leader reads in during one turn.
const wakeStep = 128

// wakeSession reads in the session's holds, a few at a time. Large sessions go
// one after another, so that they take no more turns from everyone else than one would.
func (a *Attachment) wakeSession() {
	l := a.leader
	step := func() bool {
		l.enter()
		defer l.leave()
		return l.term.Table().Wake(a.link.Session(), wakeStep)
	}
	if step() {
		return
	}
	l.waking.Lock()
	defer l.waking.Unlock()
	for a.ctx.Err() == nil && !step() {
		runtime.Gosched()
	}
}

// turnEnd is what a turn has left undone.
type turnEnd struct {
	backlog int             // bytes of replies
	partial bool            // some of them may leave already
	cut     <-chan struct{} // if not nil, a verb waits for the next batch, which closes it
}

// turn runs the verbs that have been read, and writes what may leave.
func (a *Attachment) turn(carrier fastpath.Carrier, in *inbox) (end turnEnd, err error) {
	a.sending.Lock()
	defer a.sending.Unlock()
	if len(a.rest) > 0 {
		if _, err := carrier.Write(a.rest); err != nil {
			return end, err
		}
		a.rest = nil
	}
	l := a.leader
	l.enter()
	l.serving = a
	for {
		var more bool
		if more, err = in.next(); !more {
			break
		}
		if !a.link.Admits(&in.req) {
			in.waiting, end.cut = true, l.cuts.next()
			break
		}
		a.link.Do(&in.req)
	}
	if err != nil {
		a.link.Deliver(&locks.Result{Status: locks.Invalid, Timing: locks.AtOnce, Detail: err.Error()})
	}
	next := l.next
	l.serving, l.next = nil, nil
	claimed := next.claim()
	a.out = a.link.Take(a.out)
	end.backlog, end.partial = a.link.Unsent(), a.link.Partial()
	l.leave()
	if claimed {
		next.sendClaimed()
	}
	if len(a.out) > 0 {
		if _, err := carrier.Write(a.out); err != nil {
			return end, err
		}
	}
	return end, err
}

// pushNotices writes what commits, timers and other clients' turns release.
func (a *Attachment) pushNotices(carrier fastpath.Carrier) {
	defer a.end()
	var none inbox
	for {
		select {
		case <-a.push:
			if _, err := a.turn(carrier, &none); err != nil {
				return
			}
		case <-a.ctx.Done():
			return
		}
	}
}
