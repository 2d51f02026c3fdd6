package cluster

import (
	"context"
	"fmt"
	"strings"
	"time"
)

// A hold-off is a fence as operators see it: the time for which a new leader
// grants nothing, after a failover or a rescue.

const (
	// loggedHoldOff is the longest that passes for part of an election.
	loggedHoldOff = time.Second
	// longTimeout is a lease or failure timeout that was probably meant in milliseconds.
	longTimeout = 10 * time.Second
)

// holdOffError is a leader's refusal to read behind its fence. It crosses the
// network as text, which in the first release ends before the time.
type holdOffError struct{ left time.Duration }

const holdOffText = "the leader is new, and waits for earlier leases to run out"

func (e holdOffError) Error() string {
	if e.left <= 0 {
		return holdOffText
	}
	return fmt.Sprintf("%s in %v", holdOffText, e.left.Round(time.Millisecond))
}

// outlasts reports whether the hold-off is known to end later than ctx.
func (e holdOffError) outlasts(ctx context.Context) bool {
	deadline, bounded := ctx.Deadline()
	return bounded && e.left > max(time.Until(deadline), 0)
}

// parseHoldOff recognises a holdOffError in a peer's error.
func parseHoldOff(err error) (holdOffError, bool) {
	rest, found := strings.CutPrefix(err.Error(), holdOffText)
	left, _ := time.ParseDuration(strings.TrimPrefix(rest, " in ")) // zero if there is none
	return holdOffError{left}, found
}

// holdOff returns how much of the fence is left. It takes no turn at the table.
func (l *leader) holdOff() time.Duration { return time.Duration(max(l.fenceEnd-l.node.now(), 0)) }

// logHoldOff logs the start and the end of a long hold-off.
func (l *leader) logHoldOff(ctx context.Context) {
	left := l.holdOff()
	if left <= loggedHoldOff {
		return
	}
	l.node.log.Warn("granting nothing until earlier leases have run out", "wait", left.Round(100*time.Millisecond))
	if l.until(ctx, func() bool { return !l.term.Fenced() }) == nil {
		l.node.log.Info("earlier leases have run out; granting again")
	}
}

// warnOfLongTimeouts points out settings that make every failover an outage.
func (n *Node) warnOfLongTimeouts() {
	const hint = "a plain number is seconds; write milliseconds as 300ms"
	if n.cfg.Lease > longTimeout {
		n.log.Warn("the lease is long: after a failover, nothing may be granted for this long", "lease", n.cfg.Lease, "hint", hint)
	}
	if n.cfg.FailureTimeout > longTimeout {
		n.log.Warn("the failure timeout is long: a leader that hangs is not replaced for this long",
			"timeout", n.cfg.FailureTimeout, "hint", hint)
	}
}
