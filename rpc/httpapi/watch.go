package httpapi

import (
	"context"
)

type changeBody struct {
	Name  text `json:"name"`
	Token word `json:"token"`
	Label text `json:"label,omitempty"`
}

func (a *api) watch(r *request) error {
	q := parseQuery(r.URL.RawQuery)
	key, open := "prefix", a.client.WatchPrefix
	if q.values.Has("name") {
		if key, open = "name", a.client.Watch; q.values.Has("prefix") {
			q.fail(`give "name" or "prefix", not both`)
		}
	}
	subject := string(q.text(key))
	if err := q.done(); err != nil {
		return err
	}
	if !r.grant.Scope.Allows(subject) {
		return errOutOfScope
	}
	ctx, cancel := context.WithTimeout(r.Context(), patience)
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
		if change := (changeBody{text(e.Name), word(e.Token), text(e.Label)}); e.Held {
			events = append(events, event{"acquired", change})
		} else if e.Name != "" {
			events = append(events, event{"released", change})
		}
		return events, err
	})
	return nil
}
