package client

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/quorlock/quorlock/cluster/auth"
	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/internal/control"
	"github.com/quorlock/quorlock/rpc/session"
)

// Test for these with [errors.Is].
var (
	// ErrBusy means that others have the lock. The error is a [*BusyError].
	ErrBusy = errors.New("lock is busy")
	// ErrLost means that a hold or a place in a queue ended against the caller's will.
	ErrLost = errors.New("lock was lost")
	// ErrNotHeld means that the caller has already released the hold, or that
	// no hold has the secret given to [Client.Saved] or [Under].
	ErrNotHeld = errors.New("lock is not held")
	// ErrUnavailable means that no node could answer. A change may or may not
	// have been made, except that a failed acquire is withdrawn: see [Client.Close].
	ErrUnavailable = errors.New("cluster is unavailable")
	// ErrSessionExpired means that the session ended, with all that it held or
	// waited for. The client opens a new one by itself.
	ErrSessionExpired = errors.New("session expired")
	// ErrClosed means that the client or the listener has been closed.
	ErrClosed = errors.New("client is closed")
	// ErrInvalid means misuse: a bad name, or options that do not go together.
	ErrInvalid = errors.New("invalid request")
	// ErrLimitMismatch means that the name is in use with another [Limit].
	ErrLimitMismatch = errors.New("limit mismatch")
	// ErrDeadlock means that waiting would close a cycle among owners.
	ErrDeadlock = errors.New("deadlock")
	// ErrOutOfOrder means that an owner asked against the order of priorities.
	ErrOutOfOrder = errors.New("lock order violated")
	// ErrUpgradeConflict means that another reader is already waiting to upgrade.
	ErrUpgradeConflict = errors.New("another reader is upgrading")
	// ErrExists means that the object, value, priority or secret is taken.
	ErrExists = errors.New("already exists")
	// ErrNotFound means that there is no such object or value.
	ErrNotFound = errors.New("not found")
	// ErrNotOwner means that the object belongs to another session.
	ErrNotOwner = errors.New("not the object's owner")
	// ErrVersionMismatch means that a value has changed since the version given.
	ErrVersionMismatch = errors.New("value has another version")
	// ErrFull means that one of the cluster's or the client's limits is reached.
	ErrFull = errors.New("limit reached")
	// ErrDenied means that the client's credential is refused or does not allow
	// the request, or that the client does not believe the nodes' credentials.
	// If a credential is withdrawn during a call, its change may have been made.
	ErrDenied = errors.New("permission denied")
	// ErrProtocolVersion means that client and node have no version in common.
	ErrProtocolVersion = control.ErrVersion
)

// BusyError names the locks that were busy.
type BusyError struct{ Names []string }

func (e *BusyError) Error() string {
	quoted := make([]string, len(e.Names))
	for i, name := range e.Names {
		quoted[i] = strconv.Quote(name)
	}
	return ErrBusy.Error() + ": " + strings.Join(quoted, ", ")
}

// Is makes the error match [ErrBusy].
func (e *BusyError) Is(target error) bool { return target == ErrBusy }

var statusErrors = map[locks.Status]error{
	locks.Busy: ErrBusy, locks.Lost: ErrLost, locks.NotHeld: ErrNotHeld, locks.Invalid: ErrInvalid,
	locks.LimitMismatch: ErrLimitMismatch, locks.Deadlock: ErrDeadlock, locks.OutOfOrder: ErrOutOfOrder,
	locks.UpgradeConflict: ErrUpgradeConflict, locks.Exists: ErrExists, locks.NotFound: ErrNotFound,
	locks.NotOwner: ErrNotOwner, locks.Mismatch: ErrVersionMismatch, locks.Full: ErrFull, locks.Denied: ErrDenied,
}

var codeErrors = map[control.Code]error{
	control.CodeInvalid: ErrInvalid, control.CodeSessionExpired: ErrSessionExpired,
	control.CodeFull: ErrFull, control.CodeDenied: ErrDenied,
}

func detailed(kind error, detail string) error {
	if detail == "" {
		return kind
	}
	return &control.Detailed{Kind: kind, Reason: detail}
}

// contextError is a context's error together with what the call was waiting for.
type contextError struct {
	err, cause error // the context's
	waitingFor error // nil if nothing held the call up
}

// contextEnded returns the error of a call that ctx has ended. If that is the
// context of a hold, the hold's end is all there is to say.
func contextEnded(ctx context.Context, waitingFor error) error {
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

// ifOverdue returns err only if a call has waited long enough to blame the cluster.
func (c *Client) ifOverdue(began session.Instant, err error) error {
	if c.since(began) < stallAfter {
		return nil
	}
	return err
}

func busy(c *session.Call) error {
	if len(c.Result.Names) > 0 {
		return &BusyError{c.Result.Names}
	}
	return &BusyError{append([]string(nil), c.Request.Names...)}
}

// callError returns the error of a call that is done.
func (c *Client) callError(op *operation) error {
	err := op.err
	if err == nil {
		err = c.sessionError(&op.Call)
	}
	if op.outerLost != nil && errors.Is(err, ErrBusy) {
		return fmt.Errorf("the owner's outer hold has ended (%w), and it cannot be taken again: %w", op.outerLost, err)
	}
	return err
}

func (c *Client) sessionError(call *session.Call) error {
	switch call.Failure {
	case session.Live:
		return resultError(call)
	case session.Unavailable:
		if call.Request.Op == locks.OpEmit && call.Result.Detail != "" {
			return detailed(ErrUnavailable, call.Result.Detail)
		}
		return c.whyUnavailable()
	case session.SessionExpired:
		return ErrSessionExpired
	case session.Closed:
		return ErrClosed
	default:
		return detailed(ErrLost, "its lease ran out before the grant arrived")
	}
}

func resultError(call *session.Call) error {
	switch status := call.Result.Status; {
	case status == locks.OK, status == locks.Granted:
		return nil
	case status == locks.Busy:
		return busy(call)
	case status == locks.NotHeld && call.On != nil:
		return detailed(ErrLost, "the leader no longer has it")
	case status == locks.Full && len(call.Result.Names) > 0:
		return &control.Detailed{Kind: ErrFull, Reason: call.Result.Detail, QueueFull: true}
	case statusErrors[status] != nil:
		return detailed(statusErrors[status], call.Result.Detail)
	default:
		return fmt.Errorf("the leader answered %v: %s", status, call.Result.Detail)
	}
}

// endingError says why a hold is over, or returns nil.
func endingError(h *session.Hold) error {
	switch ending, detail := h.Ending(); ending {
	case session.Live:
		return nil
	case session.Released:
		return ErrNotHeld
	case session.SessionExpired:
		return fmt.Errorf("%w: %w", ErrLost, ErrSessionExpired)
	case session.Closed:
		return ErrClosed
	default:
		return detailed(ErrLost, detail)
	}
}

// refused returns the caller's form of a refusal that another node would
// repeat, or nil for an error that is worth a retry.
func refused(err error) error {
	var e *control.Error
	switch {
	case errors.As(err, &e) && e.Code == control.CodeSessionExpired:
		return ErrSessionExpired
	case e != nil && codeErrors[e.Code] != nil:
		return detailed(codeErrors[e.Code], e.Message)
	case errors.Is(err, ErrProtocolVersion), errors.Is(err, errNoRing), errors.Is(err, ErrDenied):
		return err
	}
	return nil
}

// overCredentials reports whether either side of a handshake refused the other's.
func overCredentials(err error) bool {
	return errors.Is(err, auth.ErrRefused) || errors.Is(err, control.ErrSecured)
}

func denied(addr string, err error) error {
	if errors.Is(err, ErrDenied) {
		return err
	}
	return fmt.Errorf("%w: %s: %w", ErrDenied, addr, err)
}

func unavailable(err error) error {
	if errors.Is(err, ErrUnavailable) || errors.Is(err, ErrDenied) {
		return err
	}
	return fmt.Errorf("%w: %w", ErrUnavailable, err)
}
