package httpapi

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"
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
