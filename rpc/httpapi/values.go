package httpapi

import (
	"context"
	"errors"
	"fmt"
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
	return out, ofValue(name, err)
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
	if opts = append(opts, client.TTL(ttl)); in.IfAbsent {
		opts = append(opts, client.IfAbsent())
	}
	version, err := a.client.Put(ctx, string(in.Name), []byte(in.Data), opts...)
	return versionBody{word(version)}, ofValue(in.Name, err)
}

type deleteBody struct {
	Name      text  `json:"name"`
	IfVersion *word `json:"if_version"`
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

func ifVersion(opts []client.Option, version *word) ([]client.Option, error) {
	switch {
	case version == nil:
		return opts, nil
	case *version == 0:
		return nil, invalid(`"if_version" cannot be 0, which no value has; a put takes "if_absent"`)
	}
	return append(opts, client.IfVersion(uint64(*version))), nil
}

// ofValue adds what the client's errors leave to their context.
func ofValue(name text, err error) error {
	switch {
	case errors.Is(err, client.ErrNotFound), errors.Is(err, client.ErrExists):
		return fmt.Errorf("value %q: %w", name, err)
	case errors.Is(err, client.ErrBusy):
		return fmt.Errorf("%w; a value cannot be changed here while its name is locked", err)
	}
	return err
}
