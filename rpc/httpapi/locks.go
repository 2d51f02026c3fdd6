package httpapi

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/quorlock/quorlock/rpc/client"
)

const defaultTTL = 30 * time.Second

// ttlOr refuses a zero that was spelt out, which could be meant as "for ever".
func ttlOr(given *millis, otherwise time.Duration) (time.Duration, error) {
	if given == nil {
		return otherwise, nil
	}
	if *given == 0 {
		return 0, invalid(`"ttl_ms" must be at least 1`)
	}
	return time.Duration(*given), nil
}

// label names the caller unless it names itself, since the client that the
// cluster sees is the front end's.
func (r *request) label(given text) client.Option {
	if given != "" {
		return client.Label(string(given))
	}
	return client.Label(strings.TrimSpace(r.grant.Name + " via HTTP from " + hostOf(r.RemoteAddr)))
}

type acquireBody struct {
	Name    text    `json:"name"`
	And     []text  `json:"and"`
	TTL     *millis `json:"ttl_ms"`
	Session *secret `json:"session"`
	Wait    millis  `json:"wait_ms"`
	Shared  bool    `json:"shared"`
	Limit   *int    `json:"limit"`
	Weight  *int    `json:"weight"`
	Label   text    `json:"label"`
}

// holdBody is the answer to an acquire, and as it stands the request to extend
// or release. Those ignore its token and lease.
type holdBody struct {
	Name  text    `json:"name"`
	Hold  secret  `json:"hold"`
	Token word    `json:"token"`
	TTL   *millis `json:"ttl_ms,omitempty"`
	Lease *millis `json:"lease_ms,omitempty"`
}

func (in acquireBody) claim(r *request) (c claim, err error) {
	c = claim{name: string(in.Name), wait: time.Duration(in.Wait), terms: []client.Option{r.label(in.Label)}}
	if err := r.mayChange("name", in.Name); err != nil {
		return c, err
	}
	for _, name := range in.And {
		if err := r.mayChange("and", name); err != nil {
			return c, err
		}
		c.terms = append(c.terms, client.And(string(name)))
	}
	if in.Shared {
		c.terms = append(c.terms, client.Shared())
	}
	if in.Limit != nil {
		c.terms = append(c.terms, client.Limit(*in.Limit))
	}
	if in.Weight != nil {
		c.terms = append(c.terms, client.Weight(*in.Weight))
	}
	key := r.key(in.Name, append([]text{}, in.And...), in.Session, in.Shared, in.Limit, in.Weight)
	switch {
	case in.Session == nil:
		c.secret = newSecret(ofLease, key)
		c.ttl, err = ttlOr(in.TTL, defaultTTL)
	case in.TTL != nil:
		err = invalid(`a hold lasts for "ttl_ms" or for its "session": give one of them`)
	case !in.Session.is(ofSession):
		err = errNoSession
	default:
		c.secret, c.terms = newSecret(ofTenant, key), append(c.terms, client.Under(string(*in.Session)))
	}
	return c, err
}

func (a *api) acquire(_ context.Context, r *request, in acquireBody) (holdBody, error) {
	c, err := in.claim(r)
	if err != nil {
		return holdBody{}, err
	}
	g, err := a.take(r, c)
	out := holdBody{Name: in.Name, Hold: c.secret, Token: word(g.token)}
	switch {
	case in.Session == nil:
		out.TTL, out.Lease = new(millis(c.ttl)), new(g.lease(r))
	case errors.Is(err, client.ErrNotHeld), errors.Is(err, client.ErrLost) && a.sessionEnded(r, *in.Session):
		err = errSessionEnded
	}
	return out, err
}

func (in holdBody) check(r *request) error {
	if err := r.mayUse("name", in.Name); err != nil {
		return err
	}
	if !in.Hold.is(ofLease) && !in.Hold.is(ofTenant) {
		return invalid(`"hold" must be what an acquire returned`)
	}
	return nil
}

func (a *api) extend(ctx context.Context, r *request, in holdBody) (holdBody, error) {
	if err := in.check(r); err != nil {
		return in, err
	}
	if in.Hold.is(ofTenant) {
		return in, invalid("this hold lasts as long as its session: renew that")
	}
	ttl, err := ttlOr(in.TTL, defaultTTL)
	if err != nil {
		return in, err
	}
	g, err := a.prolong(ctx, string(in.Name), in.Hold, ttl)
	return holdBody{in.Name, in.Hold, word(g.token), new(millis(ttl)), new(g.lease(r))}, ofItsHold(err)
}

func (a *api) release(ctx context.Context, r *request, in holdBody) (nothing, error) {
	if err := in.check(r); err != nil {
		return nothing{}, err
	}
	return nothing{}, ofItsHold(a.end(ctx, r, string(in.Name), in.Hold))
}

func ofItsHold(err error) error {
	if errors.Is(err, client.ErrNotHeld) {
		return fmt.Errorf("%w: this hold has expired, or been released or broken", client.ErrNotHeld)
	}
	return err
}

type breakBody struct {
	Name  text `json:"name"`
	Token word `json:"token"`
}

// breakHold insists on a token, so that a retry cannot break the next holder.
func (a *api) breakHold(ctx context.Context, r *request, in breakBody) (nothing, error) {
	if err := r.mayUse("name", in.Name); err != nil {
		return nothing{}, err
	}
	if in.Token == 0 {
		return nothing{}, invalid(`"token" must name the hold to break`)
	}
	broken, err := a.client.Break(ctx, string(in.Name), uint64(in.Token))
	if err != nil {
		return nothing{}, err
	}
	if len(broken) == 0 {
		return nothing{}, client.ErrNotHeld
	}
	// The leader's own record names this node, not the caller.
	a.env.Log.Warn("an administrator broke a lock", "name", hclog.Quote(in.Name), "token", uint64(in.Token), "credential", r.grant.Name, "from", r.RemoteAddr)
	return nothing{}, nil
}
