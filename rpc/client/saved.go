package client

import (
	"context"
	"time"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/client/internal/errs"
)

// SavedLock is a hold that any client can act on, given its secret.
type SavedLock struct {
	client       *Client
	name, secret string
}

// Saved refers to the hold on name that was taken with the [Secret] or [Saved]
// option. Its calls fail with [ErrNotHeld] if there is none.
func (c *Client) Saved(name, secret string) SavedLock { return SavedLock{c, name, secret} }

func (s SavedLock) ask(
	ctx context.Context, code locks.Op, ttl time.Duration, allowed optionKind, opts []Option,
) (locks.Result, error) {
	if s.secret == "" {
		return locks.Result{}, errs.Detailed(ErrInvalid, "the secret is empty")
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

// Unlock releases the hold, or gives up its place in the queue. It takes
// [Once]. Like [Hold.Unlock], it is carried through even if ctx ends first.
func (s SavedLock) Unlock(ctx context.Context, opts ...Option) error {
	if h := holdOf(ctx); h != nil && h.hasSecret(s.secret) {
		var cancel context.CancelFunc
		ctx, cancel = outliveHold(ctx)
		defer cancel()
	}
	_, err := s.ask(ctx, locks.OpRelease, 0, optKey, opts)
	return err
}

func (h *Hold) hasSecret(secret string) bool {
	h.client.mu.Lock()
	defer h.client.mu.Unlock()
	return h.more().secret == secret
}
