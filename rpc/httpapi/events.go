package httpapi

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/quorlock/quorlock/rpc/client"
)

// keepAlive is the longest silence on a stream, so that proxies keep it open.
const keepAlive = 15 * time.Second

// event is one server-sent event.
type event struct {
	kind string
	data any
}

type gapBody struct {
	Missed word `json:"missed,omitempty"`
}

// stream sends events until the caller or the server goes. It begins with
// "ready", after which nothing is missed without a "gap".
func (r *request) stream(next func(context.Context) ([]event, error)) {
	r.w.Header().Set("Content-Type", "text/event-stream")
	r.w.Header().Set("X-Accel-Buffering", "no") // nginx
	if r.Method == http.MethodHead {
		return
	}
	for events := []event{{"ready", nothing{}}}; ; {
		r.allowWrite()
		if len(events) == 0 {
			fmt.Fprint(r.w, ":\n\n")
		}
		for _, e := range events {
			fmt.Fprintf(r.w, "event: %s\ndata: %s\n", e.kind, marshal(e.data))
		}
		if http.NewResponseController(r.w).Flush() != nil {
			return
		}
		ctx, cancel := context.WithTimeout(r.Context(), keepAlive)
		var err error
		events, err = next(ctx)
		if cancel(); err != nil && !errors.Is(err, context.DeadlineExceeded) {
			return
		}
	}
}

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
	r.stream(func(ctx context.Context) (events []event, err error) {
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

type signalBody struct {
	Channel text `json:"channel"`
	Payload text `json:"payload"`
}

type emittedBody struct {
	Copies   int  `json:"copies"`
	Repeated bool `json:"repeated,omitempty"`
}

// emit spends its key first: a signal arrives at most once.
func (a *api) emit(ctx context.Context, r *request, in signalBody) (emittedBody, error) {
	if err := r.mayChange("channel", in.Channel); err != nil {
		return emittedBody{}, err
	}
	key := r.key(in.Channel, in.Payload)
	if key != "" {
		if unused, err := a.spend(ctx, key); !unused {
			return emittedBody{Repeated: true}, err
		}
	}
	copies, err := a.client.Emit(ctx, string(in.Channel), []byte(in.Payload))
	if key != "" && errors.Is(err, client.ErrInvalid) {
		_ = a.client.Delete(ctx, receiptName(key)) // so that a retry is refused likewise
	}
	return emittedBody{Copies: copies}, err
}

func (a *api) listen(r *request) error {
	q := parseQuery(r.URL.RawQuery)
	pattern := q.text("pattern")
	if err := q.done(); err != nil {
		return err
	}
	return a.relay(r, string(pattern), "")
}

type consumeBody struct {
	Pattern text `json:"pattern"`
	Group   text `json:"group"`
}

// consume is a POST because a member of a group takes signals from the others,
// and any web page can make a browser send a GET that names no origin.
func (a *api) consume(r *request) error {
	var in consumeBody
	if err := r.decode(&in); err != nil {
		return err
	}
	if in.Group == "" {
		return missing("group")
	}
	return a.relay(r, string(in.Pattern), string(in.Group))
}

func (a *api) relay(r *request, pattern, group string) error {
	if pattern == "" {
		return missing("pattern")
	}
	literal := pattern
	if i := strings.IndexAny(pattern, "*>"); i >= 0 {
		literal = pattern[:i]
	}
	if !r.grant.Scope.Allows(literal) {
		return errOutOfScope
	}
	ctx, cancel := context.WithTimeout(r.Context(), patience)
	defer cancel()
	listener, err := a.client.Listen(ctx, pattern, group)
	if err != nil {
		return err
	}
	defer listener.Close()
	r.stream(func(ctx context.Context) (events []event, err error) {
		s, err := listener.Next(ctx)
		if s.Missed > 0 || s.Interrupted {
			events = append(events, event{"gap", gapBody{word(s.Missed)}})
		}
		if s.Channel != "" {
			events = append(events, event{"signal", signalBody{text(s.Channel), text(s.Payload)}})
		}
		return events, err
	})
	return nil
}
