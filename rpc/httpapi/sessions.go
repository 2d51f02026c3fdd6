package httpapi

import (
	"context"
	"errors"

	"github.com/quorlock/quorlock/rpc/client"
)

// A session is a saved hold on a name of its own, and its locks are taken
// under that. The name is public, so it is a digest of the secret.
func sessionName(s secret) string { return reserved + "session/" + digest(s)[:16] }

var errNoSession = invalid(`"session" must be what opening a session returned`)

type openSessionBody struct {
	TTL   *millis `json:"ttl_ms"`
	Label text    `json:"label"`
}

// sessionBody is the answer to opening a session, and as it stands the request
// to renew or close it.
type sessionBody struct {
	Session secret  `json:"session"`
	TTL     *millis `json:"ttl_ms"`
	Lease   millis  `json:"lease_ms"`
}

func (a *api) openSession(_ context.Context, r *request, in openSessionBody) (sessionBody, error) {
	ttl, err := ttlOr(in.TTL, defaultTTL)
	if err != nil {
		return sessionBody{}, err
	}
	s := newSecret(ofSession, r.key())
	g, err := a.take(r, claim{name: sessionName(s), secret: s, ttl: ttl, terms: []client.Option{r.label(in.Label)}})
	return sessionBody{s, new(millis(ttl)), g.lease(r)}, err
}

func (a *api) renewSession(ctx context.Context, r *request, in sessionBody) (sessionBody, error) {
	if !in.Session.is(ofSession) {
		return in, errNoSession
	}
	ttl, err := ttlOr(in.TTL, defaultTTL)
	if err != nil {
		return in, err
	}
	g, err := a.prolong(ctx, sessionName(in.Session), in.Session, ttl)
	return sessionBody{in.Session, new(millis(ttl)), g.lease(r)}, ofItsSession(err)
}

func (a *api) closeSession(ctx context.Context, r *request, in sessionBody) (nothing, error) {
	if !in.Session.is(ofSession) {
		return nothing{}, errNoSession
	}
	return nothing{}, ofItsSession(a.end(ctx, r, sessionName(in.Session), in.Session))
}

func ofItsSession(err error) error {
	if errors.Is(err, client.ErrNotHeld) {
		return errSessionEnded
	}
	return err
}

// sessionEnded asks with an extension by nothing.
func (a *api) sessionEnded(r *request, s secret) bool {
	ctx, cancel := context.WithTimeout(r.Context(), patience)
	defer cancel()
	_, err := a.prolong(ctx, sessionName(s), s, 0)
	return errors.Is(err, client.ErrNotHeld)
}
