package httpapi

import (
	"context"
	"errors"

	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/httpapi/internal/idempotent"
	"github.com/quorlock/quorlock/rpc/httpapi/internal/wire"
)

var errNoSession = wire.Invalid(`"session" must be what opening a session returned`)

type openSessionBody struct {
	TTL   *wire.Millis `json:"ttl_ms"`
	Label wire.Text    `json:"label"`
}

// sessionBody is the answer to opening a session, and as it stands the request
// to renew or close it.
type sessionBody struct {
	Session idempotent.Secret `json:"session"`
	TTL     *wire.Millis      `json:"ttl_ms"`
	Lease   wire.Millis       `json:"lease_ms"`
}

func (a *api) openSession(_ context.Context, r *request, in openSessionBody) (sessionBody, error) {
	ttl, err := ttlOr(in.TTL, defaultTTL)
	if err != nil {
		return sessionBody{}, err
	}
	s := idempotent.NewSecret(idempotent.Session, r.key())
	claim := idempotent.Claim{
		Name: idempotent.SessionName(s), Secret: s, TTL: ttl, Options: []client.Option{r.label(in.Label)},
	}
	g, err := a.holds.Acquire(r.Context(), claim)
	return sessionBody{s, new(wire.Millis(ttl)), r.lease(g)}, err
}

func (a *api) renewSession(ctx context.Context, r *request, in sessionBody) (sessionBody, error) {
	if !in.Session.Is(idempotent.Session) {
		return in, errNoSession
	}
	ttl, err := ttlOr(in.TTL, defaultTTL)
	if err != nil {
		return in, err
	}
	g, err := a.holds.Extend(ctx, idempotent.SessionName(in.Session), in.Session, ttl)
	return sessionBody{in.Session, new(wire.Millis(ttl)), r.lease(g)}, ofItsSession(err)
}

func (a *api) closeSession(ctx context.Context, r *request, in sessionBody) (nothing, error) {
	if !in.Session.Is(idempotent.Session) {
		return nothing{}, errNoSession
	}
	return nothing{}, ofItsSession(a.end(ctx, r, idempotent.SessionName(in.Session), in.Session))
}

func ofItsSession(err error) error {
	if errors.Is(err, client.ErrNotHeld) {
		return errSessionEnded
	}
	return err
}

// sessionEnded finds out by extending the session by zero.
func (a *api) sessionEnded(r *request, s idempotent.Secret) bool {
	ctx, cancel := context.WithTimeout(r.Context(), leaderTimeout)
	defer cancel()
	_, err := a.holds.Extend(ctx, idempotent.SessionName(s), s, 0)
	return errors.Is(err, client.ErrNotHeld)
}
