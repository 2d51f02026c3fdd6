// Package exit maps errors to the exit statuses that scripts rely on.
package exit

import (
	"errors"
	"fmt"
	"syscall"

	"github.com/quorlock/quorlock/rpc/client"
)

// Exit statuses. Those above 63 are from sysexits.h, as flock's are.
const (
	No          = 1 // the cluster answered, and the answer is no
	NodeFailed  = 1 // of server and dev
	Trouble     = 2
	Unavailable = 69
	Lost        = 75
	Denied      = 77

	// As a shell reports a command that it cannot start.
	CannotRun = 126
	NoCommand = 127
)

// Error ends the program with a status of its own, silently if Err is nil.
type Error struct {
	Status int
	Err    error
}

func (e Error) Error() string { return fmt.Sprint(e.Err) }
func (e Error) Unwrap() error { return e.Err }

// With gives an error a status. A nil err ends the program with no message.
func With(status int, err error) error { return Error{status, err} }

// BySignal ends the program silently, with the status that a shell reports for death by a signal.
func BySignal(sig syscall.Signal) error { return Error{128 + int(sig), nil} }

// ErrNo ends a command that has already printed its answer of no.
var ErrNo = With(No, nil)

// For returns the status to exit with after err, and the error to print, if any.
func For(err error) Error {
	exit := Error{Trouble, err}
	switch {
	case err == nil:
		exit.Status = 0
	case errors.As(err, &exit):
		if exit.Err != nil {
			exit.Err = err // with whatever was wrapped around it
		}
	case errors.Is(err, client.ErrDenied):
		exit.Status = Denied
	case errors.Is(err, client.ErrLost):
		exit.Status = Lost
	case errors.Is(err, client.ErrUnavailable), errors.Is(err, client.ErrSessionExpired):
		exit.Status = Unavailable
	case errors.Is(err, client.ErrBusy), errors.Is(err, client.ErrNotHeld), errors.Is(err, client.ErrNotFound),
		errors.Is(err, client.ErrExists), errors.Is(err, client.ErrVersionMismatch):
		exit.Status = No
	}
	return exit
}
