package sim

import (
	"slices"

	"github.com/quorlock/quorlock/locks"
)

// Each use of a cached hold is a hold to the other checkers. A hit is a use for
// which nothing was sent. It alone may repeat a token, and pass a waiter of whom
// its client has not been told.

func (h *hold) cached() bool { return h.request.Flags.Has(locks.Cached) }

// recalled notes that a client has received a recall.
func (w *world) recalled(c *client, id locks.RequestID) {
	w.tally[recalls]++
	c.recalled[id] = true
	if i := slices.IndexFunc(c.cacheable, func(h *hold) bool { return h.id == id }); i >= 0 {
		h := c.cacheable[i]
		w.log(h.subject, "%v is recalled", h)
		w.history.lastRecall[h.subject] = w.now
	}
}

// checkHit compares a hit with the last use of its token. That no conflicting
// hold came between them follows from the order of tokens, in checkAgainst.
func (w *world) checkHit(h, last *hold) {
	w.tally[cacheHits]++
	if last == nil {
		w.violate(h.subject, h.askedAt, "a hold came from the cache, and was never granted: %v", h)
		return
	}
	h.id = last.id
	const perUse = locks.Fast | locks.Provisional
	fault := ""
	switch a, b := &last.request, &h.request; {
	case last.client != h.client || last.session != h.session:
		fault = "in another session"
	case last.subject != h.subject || a.Flags&^perUse != b.Flags&^perUse || a.Weight != b.Weight:
		fault = "on other terms"
	case last.live():
		fault = "during its last use"
	case !last.released():
		fault = "after it was lost"
	case last.calling:
		fault = "before a call under its last use was answered"
	case h.client.recalled[h.id]:
		fault = "after its recall"
	case w.now >= h.expiry():
		fault = "after its lease had run out"
	case !b.Flags.Has(locks.Fast) && !h.state.Durable():
		fault = "by a durable call, before it had committed"
	case w.passed(h) != nil:
		fault = "while " + w.passed(h).client.name + " was kept waiting"
	}
	if fault != "" {
		w.violate(h.subject, last.from, "a cached hold was entered %s: %v", fault, h)
	}
	if h.askedAt < w.now {
		w.tally[cacheHandOvers]++
	}
	if last.epoch != h.epoch {
		w.tally[hitsAfterFailover]++
	}
}

// passed returns a waiter for whom the hold should have been recalled by now, or one
// of the same client that was there first. Once a call has been sent, a retry can reorder it.
func (w *world) passed(hit *hold) *hold {
	earlier := true
	for _, h := range w.history.claims {
		earlier = earlier && h != hit
		own := h.client == hit.client
		switch {
		case !h.waiting || !h.conflicts(hit) || (own && !earlier):
		case w.keptWaiting(h), own && h.call.Request.ID == 0:
			return h
		}
	}
	return nil
}
