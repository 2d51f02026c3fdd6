package sim

import (
	"slices"
	"time"

	"github.com/quorlock/quorlock/locks"
)

// Once the faults have worn off, only a claim that some caller has can hold up
// another. A hold that is idle in a cache is no caller's, and so excuses nothing.

const (
	// promptly covers a recall, its answer and a few commits. It is well short
	// of the time after which a leader stops waiting for that answer.
	promptly = 150 * ms
	// leftBehind is how long a claim may last that ended without an acknowledged release.
	leftBehind = time.Second
)

// settle notes by when the claim will hold up nobody.
func (h *hold) settle(at time.Duration) { h.settledAt = min(h.settledAt, at) }

func (h *hold) meets(other *hold) bool {
	return slices.ContainsFunc(h.request.Names, func(name string) bool {
		return slices.Contains(other.request.Names, name)
	})
}

func (h *hold) conflicts(other *hold) bool { return h.meets(other) && h.share()+other.share() > 1 }

// keptWaiting reports whether an acquire has gone unanswered for longer than messages can explain.
func (w *world) keptWaiting(h *hold) bool {
	return h.waiting && max(h.askedAt, w.orderlySince) < w.now-promptly
}

// keepCheckingWaits starts when the faults have worn off.
func (w *world) keepCheckingWaits() {
	const every = promptly / 3
	history := &w.history
	if history.committed.Summary().Sessions != len(w.clients) { // a dead client's claims may remain
		w.orderlySince = w.now + 2*every
	}
	history.claims = slices.DeleteFunc(history.claims, func(h *hold) bool { return h.settledAt < w.now-leftBehind })
	for _, h := range history.claims {
		switch {
		case !w.keptWaiting(h):
		case h.request.Wait != locks.WaitForever && h.request.Wait < w.now-promptly-max(h.askedAt, w.orderlySince):
			w.violate(h.request.Names[0], h.askedAt, "%s still waits for %s, and asked to wait %v at %s",
				h.client.name, h.subject, h.request.Wait, stamp(h.askedAt))
		case !w.heldUp(h):
			w.violate(h.request.Names[0], h.askedAt, "%s starves: it has waited for %s since %s, and nobody uses it",
				h.client.name, h.subject, stamp(h.askedAt))
		}
	}
	w.operator.after(every, w.keepCheckingWaits)
}

// heldUp reports whether a caller has lately held a name that h waits for, or that those in its queues do.
func (w *world) heldUp(h *hold) bool {
	waiters := []*hold{h}
	for i := 0; i < len(waiters); i++ {
		for _, other := range w.history.claims {
			switch {
			case !other.meets(waiters[i]) || other.settledAt < w.now-promptly:
			case other.token != 0:
				return true
			case !slices.Contains(waiters, other):
				waiters = append(waiters, other)
			}
		}
	}
	return false
}

// checkBusy requires that some caller had a claim in the way, when a request's wait was over.
func (w *world) checkBusy(h *hold) {
	if h.askedAt <= w.orderlySince {
		return
	}
	w.tally[calmRefusals]++
	due := h.askedAt + h.request.Wait - locks.Drift(h.request.Wait)
	inTheWay := func(other *hold) bool {
		// Readers do not pass one that waits for another of its names.
		readers := h.request.Flags&other.request.Flags&locks.Shared != 0 && len(other.request.Names) == 1
		refusedTry := other.request.Wait == 0 && other.busy
		return other != h && other.meets(h) && other.settledAt >= due && !readers && !refusedTry
	}
	if !slices.ContainsFunc(w.history.claims, inTheWay) {
		w.violate(h.request.Names[0], h.askedAt, "%s was told that %s is busy, and nobody used it", h.client.name, h.subject)
	}
}
