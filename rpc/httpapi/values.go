package httpapi

import (
	"context"
	"time"

	"github.com/quorlock/quorlock/rpc/client"
)

type valueBody struct {
	Data      text    `json:"data"`
	Version   word    `json:"version"`
	Remaining *millis `json:"remaining_ms,omitempty"`
}

func (a *api) getValue(ctx context.Context, r *request, q *query) (valueBody, error) {
	stale := client.Stale(q.allowance())
	name, err := q.name(r)
	if err != nil {
		return valueBody{}, err
	}
	v, err := a.client.Get(ctx, string(name), stale)
	out := valueBody{Data: text(v.Data), Version: word(v.Version)}
	if !v.Expires.IsZero() {
		out.Remaining = new(millis(max(time.Until(v.Expires), 0)))
	}
	return out, err
}

type putBody struct {
	Name      text    `json:"name"`
	Data      text    `json:"data"`
	TTL       *millis `json:"ttl_ms"`
	IfAbsent  bool    `json:"if_absent"`
	IfVersion *word   `json:"if_version"`
}

type versionBody struct {
	Version word `json:"version"`
}

func (a *api) putValue(ctx context.Context, r *request, in putBody) (versionBody, error) {
	if err := r.mayUse(in.Name); err != nil {
		return versionBody{}, err
	}
	ttl, err := ttlOr(in.TTL, 0)
	if err != nil {
		return versionBody{}, err
	}
	opts := append(r.once(in.Name, in.Data, in.TTL, in.IfAbsent, in.IfVersion), client.TTL(ttl))
	if in.IfAbsent {
		opts = append(opts, client.IfAbsent())
	}
	version, err := a.client.Put(ctx, string(in.Name), []byte(in.Data), ifVersion(opts, in.IfVersion)...)
	return versionBody{word(version)}, err
}

type deleteBody struct {
	Name      text  `json:"name"`
	IfVersion *word `json:"if_version"`
}

func (a *api) deleteValue(ctx context.Context, r *request, in deleteBody) (nothing, error) {
	if err := r.mayUse(in.Name); err != nil {
		return nothing{}, err
	}
	return nothing{}, a.client.Delete(ctx, string(in.Name), ifVersion(r.once(in.Name, in.IfVersion), in.IfVersion)...)
}

func ifVersion(opts []client.Option, version *word) []client.Option {
	if version == nil {
		return opts
	}
	return append(opts, client.IfVersion(uint64(*version)))
}
