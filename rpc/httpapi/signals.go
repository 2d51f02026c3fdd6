package httpapi

import (
	"context"
	"errors"

	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/httpapi/internal/wire"
)

type signalBody struct {
	Channel wire.Text `json:"channel"`
	Payload wire.Text `json:"payload"`
}

type emittedBody struct {
	Copies   int  `json:"copies"`
	Repeated bool `json:"repeated,omitempty"`
}

// emit marks its key as used before it sends, so a signal arrives at most once.
func (a *api) emit(ctx context.Context, r *request, in signalBody) (emittedBody, error) {
	if err := r.mayChange("channel", in.Channel); err != nil {
		return emittedBody{}, err
	}
	key := r.key(in.Channel, in.Payload)
	if key != "" {
		if unused, err := a.holds.UseKey(ctx, key); !unused {
			return emittedBody{Repeated: true}, err
		}
	}
	copies, err := a.client.Emit(ctx, string(in.Channel), []byte(in.Payload))
	if key != "" && errors.Is(err, client.ErrInvalid) {
		_ = a.holds.ForgetKey(ctx, key) // so that a retry is refused likewise
	}
	return emittedBody{Copies: copies}, err
}

func (a *api) listen(r *request) error {
	q := wire.ParseQuery(r.URL.RawQuery)
	pattern := q.Text("pattern")
	if err := q.Done(); err != nil {
		return err
	}
	return a.streamSignals(r, string(pattern), "")
}

type consumeBody struct {
	Pattern wire.Text `json:"pattern"`
	Group   wire.Text `json:"group"`
}

// consume is a POST because a member of a group takes signals from the others,
// and any web page can make a browser send a GET that names no origin.
func (a *api) consume(r *request) error {
	var in consumeBody
	if err := r.decode(&in); err != nil {
		return err
	}
	if in.Group == "" {
		return wire.Missing("group")
	}
	return a.streamSignals(r, string(in.Pattern), string(in.Group))
}

func (a *api) streamSignals(r *request, pattern, group string) error {
	if pattern == "" {
		return wire.Missing("pattern")
	}
	if !r.rights.AllowsPattern(pattern) {
		return errOutOfScope
	}
	ctx, cancel := context.WithTimeout(r.Context(), leaderTimeout)
	defer cancel()
	listener, err := a.client.Listen(ctx, pattern, group)
	if err != nil {
		return err
	}
	defer listener.Close()
	a.stream(r, func(ctx context.Context) (events []event, err error) {
		s, err := listener.Next(ctx)
		if s.Missed > 0 || s.Interrupted {
			events = append(events, event{"gap", gapBody{wire.Uint64(s.Missed)}})
		}
		if s.Channel != "" {
			events = append(events, event{"signal", signalBody{wire.Text(s.Channel), wire.Text(s.Payload)}})
		}
		return events, err
	})
	return nil
}
