package client

import (
	"context"
	"errors"
	"time"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/session"
)

// Hold is a granted lock. Its methods are safe for concurrent use.
type Hold struct {
	client *Client
	state  session.Hold // guarded by client.mu, except for its token
	flags  locks.Flags
	owned  bool
	extra  *holdExtra // made on demand; guarded by client.mu once the hold is handed out
}

type holdExtra struct {
	compound bool // a semaphore, or several names
	value    Value
	owner    *Owner
	depth    int // re-entries

	ctx     context.Context
	cancel  context.CancelCauseFunc
	timer   *time.Timer
	durable chan struct{} // closed when the hold has become so
}

func (h *Hold) more() *holdExtra {
	if h.extra == nil {
		h.extra = new(holdExtra)
	}
	return h.extra
}

// Name returns the lock's name, the first if there are several.
func (h *Hold) Name() string { return h.state.Name }

// Token returns the fencing token, which is higher than that of every earlier
// grant. A resource that refuses tokens below the highest it has seen is safe
// even from a holder that was paused past its lease.
func (h *Hold) Token() uint64 { return uint64(h.state.Token()) }

// Err returns nil while the hold may be trusted, by the clock at this moment.
// After that it is [ErrLost], [ErrNotHeld] or [ErrClosed], for good.
func (h *Hold) Err() error {
	h.client.mu.Lock()
	defer h.client.mu.Unlock()
	return h.check()
}

func (h *Hold) check() error {
	c := h.client
	if c.state.Check(&h.state, c.now()) {
		return nil
	}
	c.delegate() // the check may have made a release
	return endingError(&h.state)
}

func (c *Client) logLoss(h *session.Hold) {
	c.log.warn("lost a hold", "name", h.Name, "token", uint64(h.Token()), "cause", endingError(h))
}

// Expires returns when the hold will be lost if nothing more is heard from the
// cluster. It moves on as the session is renewed, and is the zero time once
// the hold has ended.
func (h *Hold) Expires() time.Time {
	c := h.client
	c.mu.Lock()
	defer c.mu.Unlock()
	if h.check() != nil {
		return time.Time{}
	}
	return c.clock.time(c.state.Expiry(&h.state))
}

// Context returns a context that ends with the hold: on this client's own
// clock, before anyone else can be granted the lock. [context.Cause] says why.
func (h *Hold) Context() context.Context {
	h.client.mu.Lock()
	defer h.client.mu.Unlock()
	return h.context()
}

func (h *Hold) context() context.Context {
	x := h.more()
	if x.ctx == nil {
		ctx, cancel := context.WithCancelCause(context.Background())
		x.ctx, x.cancel, h.state.OnChange = holdContext{ctx, h}, cancel, h.changed
		_ = h.check()
		h.changed()
	}
	return x.ctx
}

// changed keeps the context and its timer in step with the hold.
func (h *Hold) changed() {
	c, x := h.client, h.extra
	if err := endingError(&h.state); err != nil {
		x.cancel(err)
		if x.timer != nil {
			x.timer.Stop()
			x.timer = nil
			c.timers.running--
		}
		return
	}
	if x.durable != nil && h.state.Durable() {
		close(x.durable)
		x.durable = nil
	}
	left := time.Duration(max(c.state.Expiry(&h.state), 0) - c.now())
	if x.timer != nil {
		x.timer.Reset(left)
		return
	}
	c.holdTimerStarted()
	x.timer = time.AfterFunc(left, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		if h.check() == nil {
			h.changed() // it has been renewed since
		}
	})
}

// holdContext looks at the clock in Err, because a process that has been
// paused can run on before its timers do.
type holdContext struct {
	context.Context
	hold *Hold
}

func (c holdContext) Err() error {
	if c.Context.Err() == nil {
		_ = c.hold.Err()
	}
	return c.Context.Err()
}

func (c holdContext) Value(key any) any {
	if key == c.hold {
		return c.hold
	}
	return c.Context.Value(key)
}

// outlive keeps a call that ends the hold from being cancelled by that very
// ending, when it was given the hold's own context.
func (h *Hold) outlive(ctx context.Context) context.Context {
	if ctx.Done() != nil && ctx.Value(h) != nil {
		return context.WithoutCancel(ctx)
	}
	return ctx
}

// Confirm waits until a fast grant and its extensions are durable, which takes
// some milliseconds. From then on the hold survives the leader's death.
func (h *Hold) Confirm(ctx context.Context) error {
	c := h.client
	c.mu.Lock()
	if err := h.check(); err != nil || h.state.Durable() {
		c.mu.Unlock()
		return err
	}
	life, x := h.context(), h.extra
	if x.durable == nil {
		x.durable = make(chan struct{})
	}
	durable := x.durable
	if l := c.link; l != nil && !l.reading {
		l.startReader()
	}
	c.mu.Unlock()
	select {
	case <-durable:
	case <-life.Done():
	case <-ctx.Done():
		if h.Err() == nil {
			return ctx.Err()
		}
	}
	return h.Err()
}

func (h *Hold) operation(code locks.Op) *operation {
	op := newOperation(code)
	op.On, op.Request.Flags = &h.state, h.flags&locks.Fast
	return op
}

// Unlock releases the hold, with the guarantee of its grant unless an option
// says otherwise. It returns [ErrLost] if the hold had been lost.
//
// The hold is over when Unlock is called. If ctx ends first, or there is no
// leader, the release is still carried through in the background.
func (h *Hold) Unlock(ctx context.Context, opts ...Option) error {
	op, err := h.prepareUnlock(opts)
	if err != nil {
		return err
	}
	defer op.recycle()
	if nested, err := h.leave(op); nested {
		return err
	}
	return h.client.do(h.outlive(ctx), op)
}

func (h *Hold) prepareUnlock(opts []Option) (*operation, error) {
	op := h.operation(locks.OpRelease)
	allowed := optGuarantee
	for i := range opts {
		if opts[i].kind == optReplace {
			if err := h.writable(); err != nil {
				return nil, err
			}
			allowed |= optReplace | optPut
		}
	}
	return op, op.apply(allowed, opts)
}

// Extend moves the end of a hold that has a [TTL] to ttl from now, unless it
// is later already.
func (h *Hold) Extend(ctx context.Context, ttl time.Duration, opts ...Option) error {
	op := h.operation(locks.OpExtend)
	op.Request.TTL = ttl
	_, err := h.client.ask(ctx, op, optGuarantee, opts)
	return h.after(err)
}

// after makes a call that succeeded too late an error.
func (h *Hold) after(err error) error {
	if lost := h.Err(); lost != nil && (err == nil || errors.Is(err, ErrSessionExpired)) {
		return lost
	}
	return err
}

// Upgrade trades a shared hold for an exclusive one, with a new token, and
// lets no writer in between. It waits for the other readers, ahead of the
// queue. If it fails the shared hold remains; after [ErrUpgradeConflict] it
// should be released, because the other reader is waiting for that.
func (h *Hold) Upgrade(ctx context.Context, opts ...Option) (*Hold, error) {
	return h.convert(ctx, 0, opts)
}

// Downgrade trades an exclusive hold for a shared one, with a new token, and
// lets no writer in between.
func (h *Hold) Downgrade(ctx context.Context, opts ...Option) (*Hold, error) {
	return h.convert(ctx, locks.Shared, opts)
}

func (h *Hold) convert(ctx context.Context, mode locks.Flags, opts []Option) (*Hold, error) {
	c := h.client
	c.mu.Lock()
	x := *h.more()
	c.mu.Unlock()
	if x.compound || x.depth > 0 || h.flags.Has(locks.Detached) {
		return nil, detailed(ErrInvalid, "only a plain lock on one name, entered once, can be upgraded or downgraded")
	}
	inherited := []Option{{kind: optDurable}, {kind: optLabel, flags: mode | h.flags&(locks.Fast|locks.OnDisconnect)}}
	if x.owner != nil {
		inherited = append(inherited, As(x.owner))
	}
	op, next, err := c.prepareAcquire(h.Name(), locks.WaitForever, optGuarantee|optTTL|optWait|optLabel|optOwner, append(inherited, opts...))
	if err != nil {
		return nil, err
	}
	defer op.recycle()
	op.On = &h.state
	if next, err = next.granted(op, c.do(ctx, op)); err != nil {
		return nil, err
	}
	_ = h.Unlock(ctx) // carried through whatever it returns
	return next, nil
}

// SavedLock is a hold that any client can act on, given its secret.
type SavedLock struct {
	client       *Client
	name, secret string
}

// Saved refers to the hold on name that was taken with the [Secret] or [Saved]
// option. Its calls fail with [ErrNotHeld] if there is none.
func (c *Client) Saved(name, secret string) SavedLock { return SavedLock{c, name, secret} }

func (s SavedLock) ask(ctx context.Context, code locks.Op, ttl time.Duration, allowed optionKind, opts []Option) (locks.Result, error) {
	if s.secret == "" {
		return locks.Result{}, detailed(ErrInvalid, "the secret is empty")
	}
	op := newOperation(code, s.name)
	op.Request.Secret, op.Request.TTL = s.secret, ttl
	return s.client.ask(ctx, op, allowed, opts)
}

// Extend is [Hold.Extend], and returns the hold's token.
func (s SavedLock) Extend(ctx context.Context, ttl time.Duration) (token uint64, err error) {
	r, err := s.ask(ctx, locks.OpExtend, ttl, 0, nil)
	return r.Number, err
}

// Unlock releases the hold, or gives up its place in the queue. It takes [Once].
func (s SavedLock) Unlock(ctx context.Context, opts ...Option) error {
	_, err := s.ask(ctx, locks.OpRelease, 0, optKey, opts)
	return err
}
