package httpapi

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/httpapi/internal/wire"
)

// event is one server-sent event.
type event struct {
	kind string
	data any
}

type gapBody struct {
	Missed wire.Uint64 `json:"missed,omitempty"`
}

// stream sends events until the caller or the server goes, or the node is cut
// off. It begins with "ready", after which nothing is missed without a "gap".
func (a *api) stream(r *request, next func(context.Context) ([]event, error)) {
	r.w.Header().Set("Content-Type", "text/event-stream")
	r.w.Header().Set("X-Accel-Buffering", "no") // nginx
	if r.Method == http.MethodHead {
		return
	}
	hadLeader := time.Now()
	for events := []event{{"ready", nothing{}}}; ; {
		r.allowWrite()
		if len(events) == 0 {
			fmt.Fprint(r.w, ":\n\n")
		}
		for _, e := range events {
			fmt.Fprintf(r.w, "event: %s\ndata: %s\n", e.kind, wire.Marshal(e.data))
		}
		if http.NewResponseController(r.w).Flush() != nil {
			return
		}
		events = nil
		for wrote := time.Now(); len(events) == 0 && time.Since(wrote) < keepAlive; {
			ctx, cancel := context.WithTimeout(r.Context(), leaderPoll)
			var err error
			events, err = next(ctx)
			cancel()
			// The front end's client has no Timeout, so it would never say that it is cut off.
			if a.client.Transport() != client.Automatic {
				hadLeader = time.Now()
			}
			if (err != nil && !errors.Is(err, context.DeadlineExceeded)) || time.Since(hadLeader) > leaderTimeout {
				return
			}
		}
	}
}
