package session

import (
	"slices"
	"time"

	"github.com/quorlock/quorlock/locks"
)

// Call is one request, from its submission to its final answer, over however
// many attachments that takes.
type Call struct {
	Request locks.Request // without ID, handles or Acked
	Makes   *Hold         // for an acquire: a zero Hold, to be filled in
	On      *Hold         // the hold to release, extend, store under or convert
	// Pipelined says that later calls do not wait for this one's answer, so it
	// must not be turned back for a stale handle and run after them.
	Pipelined bool

	// OnQueued, if set, is called when an acquire has its place in the queue.
	OnQueued func()
	// OnDone, if set, is called once. The call is then the caller's again,
	// unless it has a Failure: the state may still be tidying up.
	OnDone func()

	Result  locks.Result // the last that came
	Failure Ending       // if not Live, there is no final Result

	order     uint64
	madeAt    Instant
	waitUntil Instant
	sent      bool // on some attachment
	resent    bool
	inFlight  bool // on this one, and not answered
	abandoned bool
	owed      bool // counted in State.owed
	cancelled bool // counted in State.cancelled

	underEntry bool        // counted in the calls of its hold's entry
	waitsFor   *cachedName // while it is among that name's waiters
}

// noClaim stands in for the handle of a claim that is gone. The request still
// goes out, since the leader may have a record of its first sending.
const noClaim = ^locks.Handle(0)

// LetsGo reports whether the call ends a hold, by its handle or by its secret.
// Such a call is carried through whatever becomes of its caller.
func (c *Call) LetsGo() bool {
	return c.Request.Op == locks.OpRelease || c.Request.Flags.Has(locks.Unlock)
}

// Releases reports whether the call lets go of one of this session's holds.
func (c *Call) Releases() bool { return c.On != nil && c.LetsGo() }

// Submit sends a call, now or when there is a leader. A call that releases a
// hold ends it here, before the leader can give it to anyone else. A call that
// the cache can answer is done when Submit returns.
func (s *State) Submit(c *Call, now Instant) {
	s.submitted++
	s.unfinished++
	c.order, c.madeAt = s.submitted, now
	c.waitUntil = now + Instant(c.Request.Wait)
	if c.Request.Wait == locks.WaitForever || c.waitUntil < now {
		c.waitUntil = never
	}
	s.cache.now = now
	switch {
	case c.On != nil && c.On.kept() && s.useEntry(c):
		return
	case c.Makes != nil && c.Request.Flags.Has(locks.Cached) && s.enter(c):
		return
	case c.Releases():
		c.On.releasing = true
		s.end(c.On, Released, "")
	case s.unfinished > maxUnfinished:
		c.Result = locks.Result{Status: locks.Full, Detail: "this client has too many calls in progress"}
		s.finish(c)
		return
	case s.heldOff(c):
		c.Failure = Unavailable
		s.finish(c)
		return
	case c.Makes != nil:
		if len(s.cancelled) > 0 && s.cancelled[c.Request.Secret] > 0 {
			c.Request.Flags |= locks.Again
		}
		c.Makes.call, c.Makes.flags = c, c.Request.Flags
		if s.waitInCache(c) {
			return
		}
	}
	s.dispatch(c, now)
}

// dispatch sends a call, or keeps it until there is a leader.
func (s *State) dispatch(c *Call, now Instant) {
	if c.outlivesSession() {
		c.owed = true
		s.owed++
	}
	if s.phase == up {
		s.send(c, now)
	} else {
		s.unsent = append(s.unsent, c)
	}
}

func (s *State) send(c *Call, now Instant) {
	r := &c.Request
	if c.On != nil {
		r.Claim = c.On.claim
		if r.Claim == 0 {
			r.Claim = noClaim
		}
	}
	if c.Makes != nil {
		s.prepareAcquire(c, now)
	} else {
		if r.ID == 0 {
			r.ID = s.NewID()
			if r.Recorded() {
				s.recorded = append(s.recorded, r.ID)
			}
		}
		s.calls.put(r.ID, c)
		if r.Recorded() {
			r.Acked = min(s.oldestRecorded(), r.ID) - 1
		}
	}
	c.resent, c.sent, c.inFlight = c.sent, true, true
	s.unanswered++
	if c.Pipelined && r.Lock != 0 {
		s.fallback = append(s.fallback[:0], r.Names[0]...)
		r.Fallback = s.fallback
	}
	s.post(r)
	r.Fallback = nil
}

// prepareAcquire gives an acquire a new id. It is sent again only after the
// leader has said that it has no claim under the old one.
func (s *State) prepareAcquire(c *Call, now Instant) {
	r, h := &c.Request, c.Makes
	r.ID, r.Lock = s.NewID(), 0
	*h = Hold{OnChange: h.OnChange, Name: h.Name, id: r.ID, call: c, entry: h.entry, flags: r.Flags}
	h.leftToTTL = r.Flags.Has(locks.Detached) && (r.Under == "" || r.Secret != "")
	s.holds.put(h.id, h)
	// A leader of the first release refuses a take-over whose handle is stale.
	if len(r.Names) == 1 && r.Secret == "" {
		r.Lock = s.handles[r.Names[0]]
		if r.Lock == 0 && len(s.opened) > 0 {
			r.Lock = s.opened[r.Names[0]]
		}
	}
	if r.Wait > 0 && c.waitUntil != never {
		r.Wait = max(time.Duration(c.waitUntil-now), 0)
	}
}

// oldestRecorded returns the lowest id whose result the client may still need.
func (s *State) oldestRecorded() locks.RequestID {
	if len(s.recorded) == 0 {
		return s.lastID + 1
	}
	return s.recorded[0]
}

// Acked returns the id up to which the leader may forget results.
func (s *State) Acked() locks.RequestID { return s.oldestRecorded() - 1 }

func (s *State) finish(c *Call) {
	s.unfinished--
	if c.underEntry {
		c.On.entry.calls--
	}
	if c.Makes != nil {
		c.Makes.call = nil
	} else if i, ok := slices.BinarySearch(s.recorded, c.Request.ID); ok && i == 0 {
		s.recorded = s.recorded[1:]
	} else if ok {
		s.recorded = slices.Delete(s.recorded, i, i+1)
	}
	if c.cancelled {
		s.uncount(c.Request.Secret)
	}
	if c.abandoned && c.Request.Flags.Has(locks.Unlock) && c.Result.Status != locks.OK {
		s.undone(c, Live)
	}
	if c.owed {
		s.paid()
	}
	if c.OnDone != nil {
		c.OnDone()
	}
}

func (s *State) uncount(secret string) {
	s.cancelled[secret]--
	if s.cancelled[secret] == 0 {
		delete(s.cancelled, secret)
	}
}

func (s *State) fail(c *Call, why Ending) {
	if c.owed && (c.sent || c.Makes == nil) {
		s.undone(c, why)
	}
	if !c.abandoned { // else its caller may be reading it
		c.Failure = why
	}
	s.finish(c)
}

// AbandonAt is [State.Abandon] for a client that caches. Calls that wait behind this
// one are sent in its place, with what is left of their waits at the given time.
func (s *State) AbandonAt(c *Call, now Instant) {
	s.cache.now = now
	s.Abandon(c)
}

// Abandon gives up on a call that is not done. Its callbacks will not run, but
// the state may go on using it. An acquire leaves no hold and no place in a
// queue, unless it took over a hold that was there already. A release is carried through.
func (s *State) Abandon(c *Call) {
	c.abandoned, c.OnDone, c.OnQueued = true, nil, nil
	if c.Makes != nil {
		s.dropEntry(c.Makes)
	}
	if c.waitsFor != nil {
		s.cache.stopWaiting(c)
		s.finish(c)
	} else if i := slices.Index(s.unsent, c); i >= 0 {
		if !c.LetsGo() {
			s.unsent = slices.Delete(s.unsent, i, i+1)
			s.finish(c)
		}
	} else if h := c.Makes; h != nil && h.claim != 0 {
		s.finish(c)
		s.cancel(h, c.madeAt)
	} else if h != nil && c.Request.Secret != "" {
		c.cancelled = true
		s.cancelled[c.Request.Secret]++
	}
}
