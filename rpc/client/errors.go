package client

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/client/internal/errs"
	"github.com/quorlock/quorlock/rpc/internal/control"
	"github.com/quorlock/quorlock/rpc/session"
)

// Test for these with [errors.Is].
var (
	// ErrBusy means that others have the lock. The error is a [*BusyError].
	ErrBusy = errors.New("lock is busy")
	// ErrLost means that a hold or a place in a queue ended against the caller's will.
	ErrLost = errs.ErrLost
	// ErrNotHeld means that the caller has already released the hold, or that
	// no hold has the secret given to [Client.Saved] or [Under].
	ErrNotHeld = errs.ErrNotHeld
	// ErrUnavailable means that no node could answer. A change may or may not
	// have been made, except that a failed acquire is withdrawn: see [Client.Close].
	ErrUnavailable = errs.ErrUnavailable
	// ErrSessionExpired means that the session ended, with all that it held or
	// waited for. The client opens a new one by itself.
	ErrSessionExpired = errs.ErrSessionExpired
	// ErrClosed means that the client or the listener has been closed.
	ErrClosed = errs.ErrClosed
	// ErrInvalid means misuse: a bad name, or options that do not go together.
	ErrInvalid = errs.ErrInvalid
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
	ErrFull = errs.ErrFull
	// ErrDenied means that the client's credential is refused or does not allow
	// the request, or that the client does not believe the nodes' credentials.
	// If a credential is withdrawn during a call, its change may have been made.
	ErrDenied = errs.ErrDenied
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
		return fmt.Errorf("the owner's outer hold has ended (%w), and it cannot be taken again: %w",
			op.outerLost, err)
	}
	return err
}

func (c *Client) sessionError(call *session.Call) error {
	switch call.Failure {
	case session.Live:
		return resultError(call)
	case session.Unavailable:
		if call.Request.Op == locks.OpEmit && call.Result.Detail != "" {
			return errs.Detailed(ErrUnavailable, call.Result.Detail)
		}
		return c.whyUnavailable()
	case session.SessionExpired:
		return ErrSessionExpired
	case session.Closed:
		return ErrClosed
	default:
		return errs.Detailed(ErrLost, "its lease ran out before the grant arrived")
	}
}

func resultError(call *session.Call) error {
	switch status := call.Result.Status; {
	case status == locks.OK, status == locks.Granted:
		return nil
	case status == locks.Busy:
		return busy(call)
	case status == locks.NotHeld && call.On != nil:
		return errs.Detailed(ErrLost, "the leader no longer has it")
	case status == locks.Full && len(call.Result.Names) > 0:
		return &control.Detailed{Kind: ErrFull, Reason: call.Result.Detail, QueueFull: true}
	case statusErrors[status] != nil:
		return errs.Detailed(statusErrors[status], call.Result.Detail)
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
		return errs.Detailed(ErrLost, detail)
	}
}

func unavailable(err error) error {
	if errors.Is(err, ErrUnavailable) || errors.Is(err, ErrDenied) {
		return err
	}
	return fmt.Errorf("%w: %w", ErrUnavailable, err)
}
