package sim

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/quorlock/quorlock/fastpath"
	"github.com/quorlock/quorlock/fsm"
	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/session"
)

// earlyBy is how long before its TTL a client may give up a hold in calm: the
// drift margin, and a heartbeat's way to the leader.
const earlyBy = 40 * ms

// hold is one acquire, and the span in which its client believed in it.
type hold struct {
	state      session.Hold
	client     *client
	request    locks.Request
	call       *session.Call
	subject    string
	conversion bool
	slow       bool        // its holder works for long enough to outlast a failover
	floor      locks.Token // the highest token that anyone had when it was asked for

	askedAt, queuedAt time.Duration // queuedAt only if the place was durable
	renewedAt         time.Duration // when its TTL was last asked for
	from, until       time.Duration
	settledAt         time.Duration // see settle

	waiting, busy bool // it has no answer yet; that was the answer
	calling       bool // see releaseDuringCall

	hit     bool            // it came from the cache
	id      locks.RequestID // of the acquire that the leader granted
	session locks.SessionID
	epoch   fsm.Epoch // as committed at the grant

	token     locks.Token
	read      int  // the register's value, as granted
	believed  bool // at the checker's last look
	confirmed bool
}

func (h *hold) String() string {
	return fmt.Sprintf("%s's token %d on %s", h.client.name, h.token, h.subject)
}

func (h *hold) terms() string {
	var terms []string
	for bit, name := range []string{"fast", "shared", "passing", "detached", "on-disconnect"} {
		if h.request.Flags.Has(1 << bit) {
			terms = append(terms, name)
		}
	}
	if h.cached() {
		terms = append(terms, "cached")
	}
	r := &h.request
	return fmt.Sprintf("%v, wait %v, TTL %v, weight %d, conversion %t", terms, r.Wait, r.TTL, r.Weight, h.conversion)
}

// share is the part of each of its names that a hold takes.
func (h *hold) share() float64 {
	switch r := &h.request; {
	case r.Limit != 0:
		return float64(r.Weight) / (float64(r.Limit) + 0.5)
	case r.Flags.Has(locks.Shared):
		return 1.0 / 1024
	default:
		return 1
	}
}

// expiry is the true time from which the client would call the hold lost.
func (h *hold) expiry() time.Duration {
	return h.client.when(time.Duration(h.client.state.Expiry(&h.state)))
}

func (h *hold) live() bool {
	ending, _ := h.state.Ending()
	return ending == session.Live
}

func (h *hold) released() bool {
	ending, _ := h.state.Ending()
	return ending == session.Released
}

func (w *world) asked(c *client, r locks.Request, conversion bool) *hold {
	h := &hold{
		client: c, request: r, subject: strings.Join(r.Names, "+"), conversion: conversion,
		floor: w.history.highestToken, askedAt: w.now, renewedAt: w.now, queuedAt: eternity,
		settledAt: eternity, waiting: true,
	}
	w.history.claims = append(w.history.claims, h)
	if w.trace != nil {
		w.log(h.subject, "%s asks for %s: %s", c.name, h.subject, h.terms())
	}
	return h
}

func (w *world) queued(h *hold) {
	if !h.request.Flags.Has(locks.Fast | locks.Provisional) {
		h.queuedAt = min(h.queuedAt, w.now)
	}
}

func (w *world) refused(h *hold, call *session.Call, answered bool) {
	if !answered {
		w.log(h.subject, "%s's call for %s ends without an answer", h.client.name, h.subject)
		h.settle(w.now + leftBehind)
		return
	}
	status := call.Result.Status
	h.settle(w.now)
	w.log(h.subject, "%s is refused %s: %s", h.client.name, h.subject, status)
	switch {
	case status == locks.Busy && h.request.Wait != locks.WaitForever:
		h.busy = true
		w.checkBusy(h)
	case status == locks.Lost: // broken or expired before its grant was heard of
	case h.conversion && (status == locks.UpgradeConflict || status == locks.NotHeld):
	default:
		w.violate(h.request.Names[0], h.askedAt, "%s was refused %s: %s %s",
			h.client.name, h.subject, status, call.Result.Detail)
	}
}

func (w *world) granted(h *hold, r *locks.Result) {
	history, name := &w.history, h.request.Names[0]
	h.token, h.from, h.until = h.state.Token(), w.now, w.now
	h.hit, h.session, h.epoch = h.id == 0, h.client.session, history.committed.Summary().Position.Epoch
	w.log(h.subject, "%v is granted (durable: %t, from the cache: %t)", h, h.state.Durable(), h.hit)
	if h.hit {
		w.checkHit(h, history.tokens[h.token])
	} else {
		w.checkGrant(h)
	}
	if h.cached() {
		history.lastCached[name] = h
	}
	w.excuse(h)
	history.tokens[h.token], history.highestToken = h, max(history.highestToken, h.token)
	if h.live() && w.now < h.expiry() { // news in the same burst may have ended it
		history.holds = append(history.holds, h)
		if name == register && h.request.Flags.Has(locks.WithValue) {
			w.readRegister(h, r)
		}
	}
	h.client.holds = append(h.client.holds, h)
}

// checkGrant takes a hold that has come from a leader.
func (w *world) checkGrant(h *hold) {
	if h.state.Durable() {
		w.tally[durableGrants]++
	} else {
		w.tally[fastGrants]++
	}
	if h.request.Wait == 0 && w.history.lastRecall[h.subject] > h.askedAt {
		w.tally[triesAfterRecall]++
	}
	if h.cached() {
		h.client.cacheable = append(h.client.cacheable, h)
	}
	if twin := w.history.tokens[h.token]; twin != nil {
		w.violate("", twin.from, "a token was granted twice: %v, and %v", twin, h)
	} else if h.token <= h.floor {
		w.violate("", h.askedAt, "tokens fell: %v was asked for after token %d was granted", h, h.floor)
	}
}

// checkCap holds a grant from memory to the lease that the log has given its leader. A
// cap that is a little too late would seldom meet the failover that makes holds overlap.
func (w *world) checkCap(l *leader, m *fastpath.Completion) {
	if m.Status == locks.Granted && m.Batch > m.Committed && m.Cap > l.leaseBound {
		w.violate("", w.now, "%s granted token %d from memory until %v after its lease",
			l.name, m.Number, m.Cap.Sub(l.leaseBound))
	}
}

func (w *world) extended(h *hold, asked time.Duration) {
	w.log(h.subject, "%v is extended (durable: %t)", h, h.state.Durable())
	w.tally[extensions]++
	h.renewedAt = asked
}

// excuse treats as broken a hold that goes with its connection, if the client
// has been slow to learn that the leader thinks that closed. Nothing can tell a
// paused or cut-off client in time; that is the price of the option.
func (w *world) excuse(h *hold) {
	_, broken := w.history.broken[h.token]
	if k := h.client.connection; k != nil && k.halfOpen && h.request.Flags.Has(locks.OnDisconnect) && !broken {
		w.log(h.subject, "%v is on a half-open connection", h)
		w.history.attacked[h.token], w.history.broken[h.token] = true, w.now
	}
}

// watch brings the spans of a client's holds up to now. A hold that is
// believed in again after a gap counts as held throughout, as its user takes it to be.
func (w *world) watch(c *client) {
	c.holds = slices.DeleteFunc(c.holds, func(h *hold) bool {
		if !h.live() {
			w.ended(h)
			return true
		}
		expiry := h.expiry()
		if h.believed || w.now < expiry {
			h.until = max(h.until, min(w.now, expiry))
		}
		h.believed = w.now < expiry
		if !h.confirmed && h.state.Durable() {
			h.confirmed = true
			w.checkKept(h)
		}
		return false
	})
}

func (w *world) ended(h *hold) {
	h.settle(w.now + leftBehind)
	ending, why := h.state.Ending()
	if ending == session.Released {
		w.log(h.subject, "%v is released", h)
		return
	}
	w.log(h.subject, "%v is lost: %s", h, why)
	w.tally[lostHolds]++
	due := time.Duration(math.MaxInt64)
	if h.request.TTL != 0 {
		due = h.renewedAt + h.request.TTL - earlyBy
	}
	switch outlivesSession := h.request.Flags.Has(locks.Detached) && ending == session.SessionExpired; {
	case w.history.attacked[h.token] || outlivesSession:
	case h.confirmed && h.believed:
		w.violate(h.request.Names[0], h.from, "a confirmed hold was lost early: %v: %s", h, why)
	case h.askedAt > w.calmSince && w.now < due:
		w.violate(h.request.Names[0], h.askedAt, "a hold was lost with no fault about: %v: %s", h, why)
	}
}

// checkKept requires the log to have a confirmed hold while its client believes in it.
func (w *world) checkKept(h *hold) {
	if _, broken := w.history.broken[h.token]; broken || !h.confirmed || !h.live() || w.now >= h.expiry() {
		return
	}
	for _, name := range h.request.Names {
		if w.history.committed.Check(name, h.token) != fsm.Held {
			w.violate(name, h.from, "a confirmed hold is not in the committed state: %v, believed until %s",
				h, stamp(h.expiry()))
		}
	}
}

// checkHolds compares the holds on each name, once it is known which Breaks committed.
func (w *world) checkHolds() {
	for _, h := range w.history.holds {
		if at, broken := w.history.broken[h.token]; broken {
			h.until = min(h.until, at-1) // no span is left of one that was broken before its grant
		}
	}
	for _, name := range append([]string{semaphore}, lockNames...) {
		holds := slices.DeleteFunc(slices.Clone(w.history.holds), func(h *hold) bool {
			return h.until < h.from || !slices.Contains(h.request.Names, name)
		})
		for i, h := range holds {
			w.checkAgainst(name, h, holds[:i])
		}
	}
	if calm := slices.ContainsFunc(w.history.holds, func(h *hold) bool { return h.from > w.plan.length }); !calm {
		w.violate("", w.plan.length, "nothing was granted after the faults stopped")
	}
}

func (w *world) checkAgainst(name string, h *hold, earlier []*hold) {
	taken := h.share()
	for _, e := range earlier {
		if e.until > h.from {
			taken += e.share()
			if taken > 1 {
				w.violateBetween(name, e.from, min(e.until, h.until),
					"holds overlap: %v was believed from %s to %s, and %v from %s",
					e, stamp(e.from), stamp(e.until), h, stamp(h.from))
			}
		}
		if e.share()+h.share() <= 1 {
			continue
		}
		if e.token > h.token {
			w.violateBetween(name, e.from, h.from, "tokens fell: %v came after %v", h, e)
		}
		if w.inOrder(e, h) {
			w.tally[queueOrders]++
		} else if w.inOrder(h, e) {
			w.violateBetween(name, h.askedAt, h.from,
				"the queue's order was lost: %v had its place before %v was asked for", h, e)
		}
	}
}

// inOrder reports whether first had a place that second had no right to pass.
// A claim that can end unheard, by TTL, disconnection or Break, may have queued a second time.
func (w *world) inOrder(first, second *hold) bool {
	if first.queuedAt >= second.askedAt || first.from <= second.askedAt {
		return false
	}
	steady := first.request.TTL == 0 && first.request.Wait == locks.WaitForever &&
		!first.request.Flags.Has(locks.OnDisconnect) &&
		!slices.ContainsFunc(first.request.Names, func(name string) bool {
			return w.history.lastBreak[name] > first.askedAt
		})
	return steady && second.confirmed && !second.conversion && !second.hit && !second.request.Flags.Has(locks.Pass)
}
