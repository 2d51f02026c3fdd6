package httpapi

import (
	"context"
	"errors"
	"net/http"

	"github.com/quorlock/quorlock/cluster"
	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/httpapi/internal/wire"
	"github.com/quorlock/quorlock/rpc/internal/budget"
	"github.com/quorlock/quorlock/rpc/internal/control"
)

func denied(message string) error { return wire.Refusal(http.StatusForbidden, "denied", message) }

var errSessionEnded = wire.Refusal(http.StatusGone, "session_expired", "the session has expired or been closed")

// causes is in order of precedence, since an error can match several.
var causes = []struct {
	err    error
	status int
	code   string
}{
	// The session and the credential are the front end's own, not the caller's.
	{client.ErrDenied, http.StatusServiceUnavailable, "unavailable"},
	{client.ErrSessionExpired, http.StatusServiceUnavailable, "unavailable"},
	{client.ErrUnavailable, http.StatusServiceUnavailable, "unavailable"},
	{client.ErrClosed, http.StatusServiceUnavailable, "unavailable"},
	{cluster.ErrUnavailable, http.StatusServiceUnavailable, "unavailable"},
	{context.Canceled, http.StatusServiceUnavailable, "unavailable"},
	{context.DeadlineExceeded, http.StatusServiceUnavailable, "unavailable"},
	{client.ErrBusy, http.StatusConflict, "busy"},
	{client.ErrLimitMismatch, http.StatusConflict, "limit_mismatch"},
	{client.ErrExists, http.StatusConflict, "exists"},
	{client.ErrVersionMismatch, http.StatusConflict, "version_mismatch"},
	{client.ErrNotHeld, http.StatusGone, "not_held"},
	{client.ErrLost, http.StatusGone, "lost"},
	{client.ErrNotFound, http.StatusNotFound, "not_found"},
	{client.ErrInvalid, http.StatusBadRequest, "invalid"},
	{client.ErrFull, http.StatusTooManyRequests, "full"},
	{budget.ErrSpent, http.StatusTooManyRequests, "full"},
}

func explain(err error) *wire.Problem {
	if p := new(wire.Problem); errors.As(err, &p) {
		return p
	}
	for _, c := range causes {
		if errors.Is(err, c.err) {
			return wire.Refusal(c.status, c.code, message(err))
		}
	}
	return wire.Refusal(http.StatusInternalServerError, "internal", err.Error())
}

// message leaves out "invalid request", which the code says already.
func message(err error) string {
	var details *control.Detailed
	if errors.As(err, &details) && errors.Is(details.Kind, client.ErrInvalid) {
		return details.Reason
	}
	return err.Error()
}

func (r *request) refuse(p *wire.Problem) {
	switch p.Status {
	case http.StatusUnauthorized:
		r.w.Header().Set("WWW-Authenticate", `Bearer realm="quorlock"`)
	case http.StatusServiceUnavailable, http.StatusTooManyRequests:
		r.w.Header().Set("Retry-After", "1")
	}
	r.reply(p.Status, struct {
		Error *wire.Problem `json:"error"`
	}{p})
}
