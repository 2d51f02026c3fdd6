package httpapi

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/httpapi/internal/idempotent"
	"github.com/quorlock/quorlock/rpc/httpapi/internal/wire"
)

const defaultTTL = 30 * time.Second

// ttlOr refuses a zero that was spelt out, which could be meant as "for ever".
func ttlOr(given *wire.Millis, otherwise time.Duration) (time.Duration, error) {
	if given == nil {
		return otherwise, nil
	}
	if *given == 0 {
		return 0, wire.Invalid(`"ttl_ms" must be at least 1`)
	}
	return time.Duration(*given), nil
}

// label names the caller unless it names itself, since the client that the
// cluster sees is the front end's.
func (r *request) label(given wire.Text) client.Option {
	if given != "" {
		return client.Label(string(given))
	}
	return client.Label(strings.TrimSpace(r.rights.Name + " via HTTP from " + hostOf(r.RemoteAddr)))
}

type acquireBody struct {
	Name    wire.Text          `json:"name"`
	And     []wire.Text        `json:"and"`
	TTL     *wire.Millis       `json:"ttl_ms"`
	Session *idempotent.Secret `json:"session"`
	Wait    wire.Millis        `json:"wait_ms"`
	Shared  bool               `json:"shared"`
	Limit   *int               `json:"limit"`
	Weight  *int               `json:"weight"`
	Label   wire.Text          `json:"label"`
}

// holdBody is the answer to an acquire, and as it stands the request to extend
// or release. Those ignore its token and lease.
type holdBody struct {
	Name  wire.Text         `json:"name"`
	Hold  idempotent.Secret `json:"hold"`
	Token wire.Uint64       `json:"token"`
	TTL   *wire.Millis      `json:"ttl_ms,omitempty"`
	Lease *wire.Millis      `json:"lease_ms,omitempty"`
}

func (in acquireBody) claim(r *request) (c idempotent.Claim, err error) {
	c = idempotent.Claim{Name: string(in.Name), Wait: time.Duration(in.Wait), Options: []client.Option{r.label(in.Label)}}
	if err := r.mayChange("name", in.Name); err != nil {
		return c, err
	}
	for _, name := range in.And {
		if err := r.mayChange("and", name); err != nil {
			return c, err
		}
		c.Options = append(c.Options, client.And(string(name)))
	}
	if in.Shared {
		c.Options = append(c.Options, client.Shared())
	}
	if in.Limit != nil {
		c.Options = append(c.Options, client.Limit(*in.Limit))
	}
	if in.Weight != nil {
		c.Options = append(c.Options, client.Weight(*in.Weight))
	}
	key := r.key(in.Name, append([]wire.Text{}, in.And...), in.Session, in.Shared, in.Limit, in.Weight)
	switch {
	case in.Session == nil:
		c.Secret = idempotent.NewSecret(idempotent.LeaseHold, key)
		c.TTL, err = ttlOr(in.TTL, defaultTTL)
	case in.TTL != nil:
		err = wire.Invalid(`a hold lasts for "ttl_ms" or for its "session": give one of them`)
	case !in.Session.Is(idempotent.Session):
		err = errNoSession
	default:
		c.Secret = idempotent.NewSecret(idempotent.SessionHold, key)
		c.Options = append(c.Options, client.Under(string(*in.Session)))
	}
	return c, err
}

func (a *api) acquire(_ context.Context, r *request, in acquireBody) (holdBody, error) {
	c, err := in.claim(r)
	if err != nil {
		return holdBody{}, err
	}
	g, err := a.holds.Acquire(r.Context(), c)
	out := holdBody{Name: in.Name, Hold: c.Secret, Token: wire.Uint64(g.Token)}
	switch {
	case in.Session == nil:
		out.TTL, out.Lease = new(wire.Millis(c.TTL)), new(r.lease(g))
	case errors.Is(err, client.ErrNotHeld), errors.Is(err, client.ErrLost) && a.sessionEnded(r, *in.Session):
		err = errSessionEnded
	}
	return out, err
}

func (in holdBody) check(r *request) error {
	if err := r.mayUse("name", in.Name); err != nil {
		return err
	}
	if !in.Hold.Is(idempotent.LeaseHold) && !in.Hold.Is(idempotent.SessionHold) {
		return wire.Invalid(`"hold" must be what an acquire returned`)
	}
	return nil
}

func (a *api) extend(ctx context.Context, r *request, in holdBody) (holdBody, error) {
	if err := in.check(r); err != nil {
		return in, err
	}
	if in.Hold.Is(idempotent.SessionHold) {
		return in, wire.Invalid("this hold lasts as long as its session: renew that")
	}
	ttl, err := ttlOr(in.TTL, defaultTTL)
	if err != nil {
		return in, err
	}
	g, err := a.holds.Extend(ctx, string(in.Name), in.Hold, ttl)
	return holdBody{in.Name, in.Hold, wire.Uint64(g.Token), new(wire.Millis(ttl)), new(r.lease(g))}, ofItsHold(err)
}

func (a *api) release(ctx context.Context, r *request, in holdBody) (nothing, error) {
	if err := in.check(r); err != nil {
		return nothing{}, err
	}
	return nothing{}, ofItsHold(a.end(ctx, r, string(in.Name), in.Hold))
}

// end releases a saved hold, once for each key.
func (a *api) end(ctx context.Context, r *request, name string, s idempotent.Secret) error {
	return a.holds.Release(ctx, name, s, r.once(wire.Text(name), s)...)
}

func ofItsHold(err error) error {
	if errors.Is(err, client.ErrNotHeld) {
		return fmt.Errorf("%w: this hold has expired, or been released or broken", client.ErrNotHeld)
	}
	return err
}

type breakBody struct {
	Name  wire.Text   `json:"name"`
	Token wire.Uint64 `json:"token"`
}

// breakHold insists on a token, so that a retry cannot break the next holder.
func (a *api) breakHold(ctx context.Context, r *request, in breakBody) (nothing, error) {
	if err := r.mayUse("name", in.Name); err != nil {
		return nothing{}, err
	}
	if in.Token == 0 {
		return nothing{}, wire.Invalid(`"token" must name the hold to break`)
	}
	broken, err := a.client.Break(ctx, string(in.Name), uint64(in.Token))
	if err != nil {
		return nothing{}, err
	}
	if len(broken) == 0 {
		return nothing{}, client.ErrNotHeld
	}
	// The leader's own record names this node, not the caller.
	a.env.Log.Warn("an administrator broke a lock", "name", hclog.Quote(in.Name), "token", uint64(in.Token),
		"credential", r.rights.Name, "from", r.RemoteAddr)
	return nothing{}, nil
}

// lease counts from the request's arrival, so that the caller can count from
// its sending and need not guess how long the answer took.
func (r *request) lease(g idempotent.Grant) wire.Millis {
	d := max(g.Until.Sub(r.arrived), 0)
	return wire.Millis(d - locks.Drift(d))
}
