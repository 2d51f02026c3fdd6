package client

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/client/internal/errs"
	"github.com/quorlock/quorlock/rpc/session"
)

// Hold is a granted lock. Its methods are safe for concurrent use.
type Hold struct {
	client *Client
	state  session.Hold // guarded by client.mu, except for its token
	flags  locks.Flags
	extra  *holdExtra // made on demand; guarded by client.mu once the hold is handed out
}

type holdExtra struct {
	compound bool   // a semaphore, or several names
	label    string // of the acquire; "" once it may have changed, and only the leader knows
	secret   string
	value    grantedValue
	ownership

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
// even from a holder that was paused past its lease. The uses of one [Cached] hold
// are one grant.
func (h *Hold) Token() uint64 { return uint64(h.state.Token()) }

// Err returns nil while the hold may be trusted, by the clock at this moment.
// After that it is [ErrLost], [ErrNotHeld] or [ErrClosed], for good.
func (h *Hold) Err() error {
	h.client.mu.Lock()
	defer h.client.mu.Unlock()
	return h.checkLocked()
}

func (h *Hold) checkLocked() error {
	c := h.client
	if c.state.Check(&h.state, c.clock.Now()) {
		return nil
	}
	c.wakeIOLocked() // the check may have made a release
	return endingError(&h.state)
}

func (c *Client) logLossLocked(h *session.Hold) {
	c.log.warn("lost a hold", "name", h.Name, "token", uint64(h.Token()), "cause", endingError(h))
}

// Expires returns when the hold will be lost if nothing more is heard from the
// cluster. It moves on as the session is renewed, and is the zero time once
// the hold has ended.
func (h *Hold) Expires() time.Time {
	c := h.client
	c.mu.Lock()
	defer c.mu.Unlock()
	if h.checkLocked() != nil {
		return time.Time{}
	}
	return c.clock.Time(c.state.Expiry(&h.state))
}

// Deadline returns when the hold's own [TTL] ends, or that of the hold that it
// is [Under], on this client's clock. Unlike [Hold.Expires] it takes no account
// of the session. ok is false if the hold has no such deadline, or has ended.
func (h *Hold) Deadline() (deadline time.Time, ok bool) {
	c := h.client
	c.mu.Lock()
	defer c.mu.Unlock()
	at, ok := c.state.Deadline(&h.state)
	if !ok || h.checkLocked() != nil {
		return time.Time{}, false
	}
	return c.clock.Time(at), true
}

// Confirm waits until a fast grant and its extensions are durable, which takes
// some milliseconds. From then on the hold survives the leader's death.
func (h *Hold) Confirm(ctx context.Context) error {
	c := h.client
	c.mu.Lock()
	err := h.checkLocked()
	if err != nil || h.state.Durable() {
		c.mu.Unlock()
		return err
	}
	life, x := h.contextLocked(), h.extra
	if x.durable == nil {
		x.durable = make(chan struct{})
	}
	durable := x.durable
	if c.conn != nil {
		c.conn.wakeReaderLocked()
	}
	c.mu.Unlock()
	select {
	case <-durable:
	case <-life.Done():
	case <-ctx.Done():
		if h.Err() == nil {
			return errs.ContextEnded(ctx, nil)
		}
	}
	return h.Err()
}

func (h *Hold) operation(code locks.Op) *operation {
	op := newOperation(code)
	op.hold, op.On, op.Request.Flags = h, &h.state, h.flags&locks.Fast
	return op
}

// Unlock releases the hold, with the guarantee of its grant unless an option
// says otherwise. It returns [ErrLost] if the hold had been lost.
//
// The hold is over when Unlock is called. If ctx ends first, or there is no
// leader, the release is still carried through in the background, and
// [Client.Close] waits for it.
func (h *Hold) Unlock(ctx context.Context, opts ...Option) error {
	op, err := h.prepareUnlock(opts)
	if err != nil {
		return err
	}
	defer op.recycle()
	if holdOf(ctx) == h {
		var cancel context.CancelFunc
		ctx, cancel = outliveHold(ctx)
		defer cancel()
	}
	return h.client.do(ctx, op)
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

// Proclaim gives the hold another label, which for the leader of an election
// is its published value. It is durable, and watchers see it as the same grant again.
func (h *Hold) Proclaim(ctx context.Context, label string) error {
	op := h.operation(locks.OpRelabel)
	op.Request.Label = label
	c := h.client
	c.mu.Lock()
	h.more().label = ""
	c.mu.Unlock()
	r, err := c.ask(ctx, op, 0, nil)
	if r.Status == locks.Invalid {
		return fmt.Errorf("%w; a label can be changed only once the leader has been upgraded", err)
	}
	return h.after(err)
}
