package check

import (
	"slices"

	"github.com/quorlock/quorlock/jepsen/internal/history"
)

// reuse checks the calls that go back to a hold, by its owner or its secret.
// They find that very hold while it is believed, and never once it is released.
func reuse(h *history.History) *Result {
	holds, n := byToken(h.Ops), 0
	for _, o := range h.Ops {
		hold := holds[o.Token]
		returns := o.Kind == history.Reenter || o.Kind == history.Extend || o.Kind == history.Retake
		if !returns || o.Outcome == history.Unknown || hold == nil {
			continue
		}
		n++
		found := o.Outcome == history.OK && o.Result == o.Token
		switch witness := []*history.Op{hold, o}; {
		case !found && o.Return < hold.Hold.Until:
			return violated(witness, "%s did not find token %d while its holder believed in it", o.Kind, o.Token)
		case found && hold.Hold.Released != 0 && hold.Hold.Released < o.Call:
			return violated(witness, "%s found token %d after its release", o.Kind, o.Token)
		}
	}
	return passed(n, "re-entries, extensions and takeovers")
}

// conversions checks that no writer was granted between a hold and the one that it was converted to.
func conversions(h *history.History) *Result {
	holds := filter(h.Ops, granted)
	traded := filter(holds, func(o *history.Op) bool { return o.From != 0 })
	writers := byKey(filter(holds, func(o *history.Op) bool { return !o.Shared }))
	for _, o := range traded {
		for _, writer := range writers.ops[o.Keys[0]] {
			if o.From < writer.Token && writer.Token < o.Token {
				return violated([]*history.Op{writer, o},
					"token %d came between token %d and token %d", writer.Token, o.From, o.Token)
			}
		}
	}
	return passed(len(traded), "upgrades and downgrades")
}

// ownerWait is an owner's request for a second lock.
type ownerWait struct{ holds, wants *history.Op }

// mayAwait reports whether w can have been waiting for other's lock at some time during other's request.
func (w ownerWait) mayAwait(other ownerWait) bool {
	over := w.wants.Outcome != history.Unknown && w.wants.Return < other.wants.Call
	return w != other && meet(w.wants, other.holds) && w.wants.Call <= other.wants.Return && !over
}

// awaits reports whether at the given time w surely had its lock and a place in the queue for other's.
func (w ownerWait) awaits(other ownerWait, at history.Time) bool {
	queued := w.wants.Queued != 0 && w.wants.Queued <= at && at < min(w.wants.Return, w.wants.Deadline)
	return queued && at < w.holds.Hold.Until && meet(w.wants, other.holds)
}

// deadlocks checks that an owner is refused only if another may be waiting for
// it, and that two owners never wait for each other.
func deadlocks(h *history.History) *Result {
	holds, refused := byToken(h.Ops), 0
	var waits []ownerWait
	for _, o := range h.Ops {
		if hold := holds[o.Holding]; hold != nil {
			waits = append(waits, ownerWait{hold, o})
		}
	}
	for i, w := range waits {
		if w.wants.Outcome == history.Refused {
			refused++
			if !slices.ContainsFunc(waits, func(other ownerWait) bool { return other.mayAwait(w) }) {
				return violated([]*history.Op{w.holds, w.wants},
					"%s was refused for a deadlock, and nobody waited for it", w.wants.Owner)
			}
		}
		for _, other := range waits[:i] {
			at := max(w.wants.Queued, other.wants.Queued)
			if w.awaits(other, at) && other.awaits(w, at) {
				witness := []*history.Op{other.holds, w.holds, other.wants, w.wants}
				return violated(witness, "two owners waited for each other at %s", history.Seconds(at))
			}
		}
	}
	return passed(len(waits), "owners asked for a second lock; %d were refused for a deadlock", refused)
}
