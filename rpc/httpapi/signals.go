package httpapi

import (
	"context"
	"errors"
	"strings"

	"github.com/quorlock/quorlock/rpc/client"
)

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
	a.stream(r, func(ctx context.Context) (events []event, err error) {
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
