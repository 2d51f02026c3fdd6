package readindex

import (
	"context"
	"errors"
	"fmt"
	"time"
)

var (
	// ErrUnavailable is cluster.ErrUnavailable.
	ErrUnavailable = errors.New("unavailable")
	// ErrBehind is the reason of a node that has a read index, and has not applied as much.
	ErrBehind = errors.New("is still catching up")
)

// Error is why a node could not catch up. It is an [ErrUnavailable].
type Error struct {
	Node   string
	Reason error // worded to follow the node's name
}

func (e *Error) Error() string {
	return fmt.Sprintf("%v: node %s %v", ErrUnavailable, e.Node, e.Reason)
}
func (e *Error) Unwrap() []error { return []error{ErrUnavailable, e.Reason} }

// HoldOffError is a new leader's refusal to read while an earlier one may still be granting.
type HoldOffError struct{ Left time.Duration }

func (e HoldOffError) Error() string {
	const text = "the leader is new, and waits for earlier leases to run out"
	if e.Left <= 0 {
		return text
	}
	return fmt.Sprintf("%s in %v", text, e.Left.Round(time.Millisecond))
}

// Outlasts reports whether the hold-off is known to end later than ctx.
func (e HoldOffError) Outlasts(ctx context.Context) bool {
	deadline, bounded := ctx.Deadline()
	return bounded && e.Left > max(time.Until(deadline), 0)
}
