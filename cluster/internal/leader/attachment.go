package leader

import (
	"context"
	"crypto/rand"
	"sync"
	"time"

	"github.com/quorlock/quorlock/cluster/term"
	"github.com/quorlock/quorlock/fastpath"
	"github.com/quorlock/quorlock/locks"
)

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

	epoch *Epoch
	ctx   context.Context
	end   context.CancelFunc
	push  chan struct{}

	link  *term.Link           // guarded by epoch.mu
	eager fastpath.EagerWriter // likewise; nil unless the carrier is one

	sending sync.Mutex // orders writes; taken before epoch.mu
	out     []byte
	rest    []byte // of out, left by another attachment's turn
}

var errSessionExpired = &locks.Error{Status: locks.SessionExpired, Detail: "the session has expired"}

// Attach returns once the session and all it did before have committed. A
// refusal by the rules is a [*locks.Error].
func (l *Leader) Attach(ctx context.Context, req AttachRequest) (*Attachment, error) {
	e, err := l.Current(ctx, req.Patience)
	if err != nil {
		return nil, err
	}
	a := &Attachment{epoch: e, Secret: req.Secret, push: make(chan struct{}, 1)}
	a.ctx, a.end = context.WithCancel(e.ctx)
	if req.Session == 0 {
		a.Secret = rand.Text()
	}
	var refusal error
	err = e.commit(ctx, (*term.Term).Sync, func(t *term.Term) {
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

// Renew extends the session, and forgets its results up to acked.
func (a *Attachment) Renew(ctx context.Context, acked locks.RequestID) (r Renewal, err error) {
	var alive bool
	err = a.epoch.commit(ctx, (*term.Term).SyncLazily, func(t *term.Term) {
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
	return a.epoch.endSession(ctx, a.Session, func(t *locks.Table) { t.Close(a.link.Session()) })
}

// Context ends when the attachment does.
func (a *Attachment) Context() context.Context { return a.ctx }

// Close ends the attachment. The session lives on until its TTL runs out.
func (a *Attachment) Close() {
	a.end()
	if a.link != nil {
		a.epoch.lockAndTick()
		a.link.Close()
		a.epoch.unlockAndWake()
	}
}
