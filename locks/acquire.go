package locks

import (
	"fmt"
	"slices"
)

// maxOvertaken is how many of a session's claims may have a higher id than a
// new one. Finding its place among them takes a step for each.
const maxOvertaken = 4096

func (t *Table) acquire(s *Session, req *Request) {
	if t.repeated(s, req) {
		return
	}
	words, ok := t.resolve(req)
	if !ok {
		t.reject(s, req, StaleHandle, "")
		return
	}
	if c := t.withSecret(req.Secret); c != nil {
		t.reply(s, req, t.takeOver(s, req, c, words))
	} else {
		t.claimWords(s, req, words)
	}
	for _, w := range words {
		if w.free() {
			t.words.markIdle(w, t.now)
		}
	}
}

func (t *Table) withSecret(secret string) *claim {
	if secret == "" {
		return nil
	}
	return t.secrets.get(secret)
}

// resolve returns the request's words, each once.
func (t *Table) resolve(req *Request) ([]*word, bool) {
	words := t.scratch[:0]
	if req.Lock != 0 {
		w := t.words.get(req.Lock)
		if w == nil {
			return nil, false
		}
		words = append(words, w)
	} else {
		for _, name := range req.Names {
			if w := t.named(name); !slices.Contains(words, w) {
				words = append(words, w)
			}
		}
	}
	t.scratch = words
	return words, true
}

// claimWords grants, queues or refuses a new claim.
func (t *Table) claimWords(s *Session, req *Request, words []*word) {
	if refusal, refused := t.checkClaim(s, req, words); refused {
		if refusal.Status == LimitMismatch && t.awaitRecall(s, req, words, weightOf(req.Flags, req.Limit, req.Weight)) {
			return
		}
		refusal.Timing = timing(req.Flags)
		t.reply(s, req, refusal)
		return
	}
	c := t.newClaim(s, req.ID, len(words))
	c.flags, c.ttl, c.weight = req.Flags, req.TTL, weightOf(req.Flags, req.Limit, req.Weight)
	for _, w := range words {
		w.limit = req.Limit
		c.entries = append(c.entries, entry{claim: c, word: w})
	}
	label := req.Label
	if req.Claim != 0 && label == "" {
		label = t.claims.get(req.Claim).label
	}
	t.describe(c, req.Owner, label, req.Secret)
	if req.Under != "" {
		c.placeUnder(t.secrets.get(req.Under))
	}
	downgrade := req.Claim != 0 && req.Flags.Has(Shared)
	if req.Claim != 0 && !downgrade {
		c.extra().upgrades = t.claims.get(req.Claim).token
	}
	switch {
	case downgrade || c.admissible():
		t.grant(c)
	case req.Wait != 0:
		t.wait(s, req, c)
	case slices.ContainsFunc(words, t.awaitsRevocation):
		t.discard(c)
		t.park(s, req)
	case t.awaitRecall(s, req, words, c.weight-c.ownPermits()):
		t.discard(c)
	default:
		busy := Result{Status: Busy, Timing: timing(req.Flags), Names: c.busyNames()}
		if len(words) == 1 {
			busy.Lock = words[0].handle
		}
		t.stats.contended(words[0].name)
		t.discard(c)
		t.reply(s, req, busy)
	}
}

// checkClaim finds the reasons to refuse a claim whether or not its words are busy.
func (t *Table) checkClaim(s *Session, req *Request, words []*word) (refusal Result, refused bool) {
	if t.stats.holds+t.stats.waiters+len(words) > t.limits.Claims {
		return t.claimsRefusal(), true
	}
	if t.overQuota {
		return t.quotaRefusal(), true
	}
	for _, w := range words {
		if w.limit != req.Limit && !w.free() {
			return Result{Status: LimitMismatch, Detail: fmt.Sprintf("%q is in use as %s, not as %s",
				w.name, describeLimit(w.limit), describeLimit(req.Limit))}, true
		}
	}
	if req.Flags.Has(IfExists) && t.values.get(words[0].name) == nil {
		return Result{Status: NotFound}, true
	}
	if req.Under != "" {
		if p := t.secrets.get(req.Under); p == nil || p.state != claimHeld || !p.flags.Has(Detached) || p.parent != nil {
			return Result{Status: NotHeld, Detail: "the saved hold that this one depends on has ended"}, true
		}
	}
	if req.Claim != 0 {
		return t.checkConversion(s, req, words[0])
	}
	if req.Owner != 0 && t.ranks.byName.len() > 0 {
		return t.checkOrder(s.owners.get(req.Owner), words)
	}
	return Result{}, false
}

func describeLimit(limit uint32) string {
	if limit == 0 {
		return "a lock"
	}
	return fmt.Sprintf("a semaphore of %d", limit)
}

// repeated answers an acquire that has been made before, and reports whether
// it was one.
func (t *Table) repeated(s *Session, req *Request) bool {
	if req.ID <= s.lastClaim {
		if s.unloaded != nil && req.ID <= s.unloaded.lastID {
			t.loadAll(s)
		}
		// Clients number their acquires upwards and ask about old ones with
		// OpKeep, so this walk is for parked requests and for other clients.
		for c, n := s.claims, 0; c != nil && c.id >= req.ID; c = c.next {
			if c.id == req.ID {
				t.reply(s, req, t.status(c, AfterCommit))
				return true
			}
			n++
			if n > maxOvertaken && t.parking.since == 0 {
				t.reject(s, req, Invalid, "the ids of a session's acquires must rise")
				return true
			}
		}
	}
	return false
}

// grant makes a new or dequeued claim a holder of its words.
func (t *Table) grant(c *claim) {
	c.token, c.since = t.nextToken(), t.now
	if c.upgrades != 0 {
		c.upgrades = 0
	}
	if c.flags.Has(Cached) && t.wanted(c.entries[0].word) {
		c.flags &^= Cached
	}
	for i := range c.entries {
		t.hold(&c.entries[i])
	}
	c.state = claimHeld
	if c.ttl > 0 {
		t.timers.set(c, t.now.Add(c.ttl))
	} else if from := c.counterpart(); from != nil {
		t.timers.set(c, from.deadline)
	} else if c.deadline != Forever {
		t.timers.set(c, Forever)
	}
	t.journal.touch(c)
	r := t.status(c, timing(c.flags))
	t.stats.count(OpAcquire, Granted)
	t.notify(c.session, &r)
}

func (t *Table) hold(e *entry) {
	e.word.used += e.claim.weight
	e.word.holders.pushBack(e)
	t.stats.holds++
	if e.claim.flags.Has(Cached) {
		e.word.cached += e.claim.weight
	}
	t.holdersChanged(e.word)
}
