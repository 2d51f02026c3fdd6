// Package errs has the errors that package client shares with its internal
// packages. Package client exports and documents them.
package errs

import (
	"context"
	"errors"

	"github.com/quorlock/quorlock/rpc/internal/control"
)

// See package client.
var (
	ErrLost           = errors.New("lock was lost")
	ErrNotHeld        = errors.New("lock is not held")
	ErrUnavailable    = errors.New("cluster is unavailable")
	ErrSessionExpired = errors.New("session expired")
	ErrClosed         = errors.New("client is closed")
	ErrInvalid        = errors.New("invalid request")
	ErrFull           = errors.New("limit reached")
	ErrDenied         = errors.New("permission denied")
)

// Detailed returns an error that matches kind, and gives detail as its reason.
func Detailed(kind error, detail string) error {
	if detail == "" {
		return kind
	}
	return &control.Detailed{Kind: kind, Reason: detail}
}

// WhyUnavailable returns the reason given with [ErrUnavailable], or the whole text of another error.
func WhyUnavailable(err error) string {
	e, ok := errors.AsType[*control.Detailed](err)
	if ok && errors.Is(e.Kind, ErrUnavailable) {
		return e.Reason
	}
	return err.Error()
}

// contextError is a context's error together with what the call was waiting for.
type contextError struct {
	err, cause error // the context's
	waitingFor error // nil if nothing held the call up
}

// ContextEnded returns the error of a call that ctx has ended. If that is the
// context of a hold, the hold's end is all there is to say.
func ContextEnded(ctx context.Context, waitingFor error) error {
	e := contextError{ctx.Err(), context.Cause(ctx), waitingFor}
	if errors.Is(e.cause, ErrLost) || errors.Is(e.cause, ErrNotHeld) || errors.Is(e.cause, ErrClosed) {
		e.waitingFor = nil
	}
	if e.waitingFor == nil && errors.Is(e.err, e.cause) {
		return e.err
	}
	return e
}

func (e contextError) Error() string {
	text := e.err.Error()
	if errors.Is(e.err, context.DeadlineExceeded) {
		text = "timed out"
	}
	if !errors.Is(e.err, e.cause) {
		text += ": " + e.cause.Error()
	}
	if e.waitingFor != nil {
		text += ": " + e.waitingFor.Error()
	}
	return text
}

func (e contextError) Unwrap() []error {
	if e.waitingFor == nil {
		return []error{e.err, e.cause}
	}
	return []error{e.err, e.cause, e.waitingFor}
}
