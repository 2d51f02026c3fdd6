package httpapi

import (
	"context"

	"github.com/quorlock/quorlock/rpc/httpapi/internal/wire"
)

type changeBody struct {
	Name  wire.Text   `json:"name"`
	Token wire.Uint64 `json:"token"`
	Label wire.Text   `json:"label,omitempty"`
}

func (a *api) watch(r *request) error {
	q := wire.ParseQuery(r.URL.RawQuery)
	key, open := "prefix", a.client.WatchPrefix
	if q.Has("name") {
		key, open = "name", a.client.Watch
		if q.Has("prefix") {
			q.Fail(`give "name" or "prefix", not both`)
		}
	}
	subject := string(q.Text(key))
	if err := q.Done(); err != nil {
		return err
	}
	if !r.rights.Allows(subject) {
		return errOutOfScope
	}
	ctx, cancel := context.WithTimeout(r.Context(), leaderTimeout)
	defer cancel()
	watcher, err := open(ctx, subject)
	if err != nil {
		return err
	}
	defer watcher.Close()
	a.stream(r, func(ctx context.Context) (events []event, err error) {
		e, err := watcher.Next(ctx)
		if e.Gap {
			events = append(events, event{"gap", gapBody{}})
		}
		if change := (changeBody{wire.Text(e.Name), wire.Uint64(e.Token), wire.Text(e.Label)}); e.Held {
			events = append(events, event{"acquired", change})
		} else if e.Name != "" {
			events = append(events, event{"released", change})
		}
		return events, err
	})
	return nil
}
