package httpapi

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/httpapi/internal/wire"
)

type valueBody struct {
	Data      wire.Text    `json:"data"`
	Version   wire.Uint64  `json:"version"`
	Remaining *wire.Millis `json:"remaining_ms,omitempty"`
}

func (a *api) getValue(ctx context.Context, r *request, q *wire.Query) (valueBody, error) {
	stale := client.Stale(q.Staleness())
	name, err := r.queryName(q)
	if err != nil {
		return valueBody{}, err
	}
	v, err := a.client.Get(ctx, string(name), stale)
	out := valueBody{Data: wire.Text(v.Data), Version: wire.Uint64(v.Version)}
	if !v.Expires.IsZero() {
		out.Remaining = new(wire.Millis(max(time.Until(v.Expires), 0)))
	}
	return out, ofValue(name, err)
}

type putBody struct {
	Name      wire.Text    `json:"name"`
	Data      wire.Text    `json:"data"`
	TTL       *wire.Millis `json:"ttl_ms"`
	IfAbsent  bool         `json:"if_absent"`
	IfVersion *wire.Uint64 `json:"if_version"`
}

type versionBody struct {
	Version wire.Uint64 `json:"version"`
}

func (a *api) putValue(ctx context.Context, r *request, in putBody) (versionBody, error) {
	if err := r.mayChange("name", in.Name); err != nil {
		return versionBody{}, err
	}
	ttl, err := ttlOr(in.TTL, 0)
	if err != nil {
		return versionBody{}, err
	}
	opts, err := ifVersion(r.once(in.Name, in.Data, in.TTL, in.IfAbsent, in.IfVersion), in.IfVersion)
	if err != nil {
		return versionBody{}, err
	}
	opts = append(opts, client.TTL(ttl))
	if in.IfAbsent {
		opts = append(opts, client.IfAbsent())
	}
	version, err := a.client.Put(ctx, string(in.Name), []byte(in.Data), opts...)
	return versionBody{wire.Uint64(version)}, ofValue(in.Name, err)
}

type deleteBody struct {
	Name      wire.Text    `json:"name"`
	IfVersion *wire.Uint64 `json:"if_version"`
}

func (a *api) deleteValue(ctx context.Context, r *request, in deleteBody) (nothing, error) {
	if err := r.mayChange("name", in.Name); err != nil {
		return nothing{}, err
	}
	opts, err := ifVersion(r.once(in.Name, in.IfVersion), in.IfVersion)
	if err != nil {
		return nothing{}, err
	}
	return nothing{}, ofValue(in.Name, a.client.Delete(ctx, string(in.Name), opts...))
}

func ifVersion(opts []client.Option, version *wire.Uint64) ([]client.Option, error) {
	switch {
	case version == nil:
		return opts, nil
	case *version == 0:
		return nil, wire.Invalid(`"if_version" cannot be 0, which no value has; a put takes "if_absent"`)
	}
	return append(opts, client.IfVersion(uint64(*version))), nil
}

// ofValue adds what the client's errors leave to their context.
func ofValue(name wire.Text, err error) error {
	switch {
	case errors.Is(err, client.ErrNotFound), errors.Is(err, client.ErrExists):
		return fmt.Errorf("value %q: %w", name, err)
	case errors.Is(err, client.ErrBusy):
		return fmt.Errorf("%w; a value cannot be changed here while its name is locked", err)
	}
	return err
}
