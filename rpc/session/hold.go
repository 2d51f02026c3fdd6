package session

import (
	"github.com/quorlock/quorlock/locks"
)

// Ending is why a hold or a call is over without the leader's plain answer.
type Ending uint8

// The endings.
const (
	Live           Ending = iota
	Released              // by its holder
	Lost                  // its time ran out on the client's clock, or the leader said so
	SessionExpired        // with its session
	Unavailable           // calls only: no leader answered, and the outcome is unknown
	Closed                // with the client
)

// Hold is a claim as the client knows it, from the acquire to the release.
type Hold struct {
	// OnChange, if set, is called when the hold ends, becomes durable, or may
	// expire sooner than it would have.
	OnChange func()
	// Name is the caller's, to tell the hold by.
	Name string

	id    locks.RequestID
	token locks.Token
	claim locks.Handle // on this attachment
	call  *Call        // the acquire, until that is done
	entry *entry       // if it was asked for as cached

	deadline     locks.Time // as committed; zero until the grant has
	fastDeadline locks.Time // as answered from memory
	// capped is how far fastDeadline may be trusted. It is on the client's clock,
	// because the lease runs out in real time, whereas a later leader continues
	// cluster time from the last commit: by its reading a cap would come round again.
	capped Instant

	detail    *string // a pointer, because few holds have one
	flags     locks.Flags
	ending    Ending
	releasing bool
	// leftToTTL is for a detached hold that ends on time by itself, or that others
	// may have extended. It is not the client's to release when its time runs out.
	leftToTTL bool
}

// pendingCommit is a fast grant or extension that waits for the watermark.
type pendingCommit struct {
	hold     *Hold
	batch    locks.Seq
	deadline locks.Time
}

// Token returns the hold's fencing token, or zero before the grant.
func (h *Hold) Token() locks.Token { return h.token }

// Durable reports whether the grant and every extension have committed.
func (h *Hold) Durable() bool { return h.deadline != 0 && h.deadline >= h.fastDeadline }

// Ending returns why the hold is over, with the leader's words if it gave any.
// It does not look at the time: see [State.Check].
func (h *Hold) Ending() (Ending, string) {
	if h.detail == nil {
		return h.ending, ""
	}
	return h.ending, *h.detail
}

func (h *Hold) changed() {
	if h.OnChange != nil {
		h.OnChange()
	}
}

// end is final: a hold once reported lost stays lost.
func (s *State) end(h *Hold, why Ending, detail string) {
	if h.ending != Live {
		return
	}
	h.ending = why
	if detail != "" {
		kept := detail
		h.detail = &kept
	}
	h.changed()
	s.dropEntry(h)
	if s.OnLost != nil && h.call == nil && h.token != 0 && !h.idle() && (why == Lost || why == SessionExpired) {
		s.OnLost(h)
	}
}

// ClockJumped tells every hold that it may expire sooner than its timer says.
func (s *State) ClockJumped() {
	s.eachHold(func(h *Hold) bool { return h.OnChange != nil }, (*Hold).changed)
}

// Expiry returns the moment from which the client must not trust the
// hold, unless it hears more.
func (s *State) Expiry(h *Hold) Instant {
	expiry := max(s.clock.local(h.deadline), h.capped)
	if !h.flags.Has(locks.Detached) {
		expiry = min(expiry, s.clock.local(s.deadline))
	}
	if h.flags.Has(locks.OnDisconnect) && h.claim == 0 { // no leader has confirmed it since the disconnect
		expiry = min(expiry, s.downAt+Instant(locks.DisconnectGrace*9/10))
	}
	return expiry
}

// Deadline returns the end of the hold's own TTL, if it has one.
func (s *State) Deadline(h *Hold) (at Instant, ok bool) {
	deadline := max(h.deadline, h.fastDeadline)
	return s.clock.local(deadline), deadline != locks.Forever
}

// Check reports whether the client may trust a granted hold now. If its
// time has run out, the hold ends, and is released in case the leader has it still.
func (s *State) Check(h *Hold, now Instant) bool {
	if h.ending == Live && now >= s.Expiry(h) {
		s.lapse(h, now)
	}
	return h.ending == Live
}

func (s *State) lapse(h *Hold, now Instant) {
	const why = "its lease ran out"
	s.cache.now = now
	if h.leftToTTL {
		s.forget(h, Lost, why)
		return
	}
	s.end(h, Lost, why)
	s.discard(h, now)
}

// discard releases a claim that nobody wants, as soon as its handle is known.
func (s *State) discard(h *Hold, now Instant) {
	if !h.releasing {
		s.Submit(h.release(0), now)
	}
}

// cancel is discard for a claim whose grant no caller has had.
func (s *State) cancel(h *Hold, now Instant) {
	if !h.releasing {
		s.Submit(h.release(locks.Cancel), now)
	}
}

func (h *Hold) release(flags locks.Flags) *Call {
	return &Call{Request: locks.Request{Op: locks.OpRelease, Flags: flags | h.flags&locks.Fast}, On: h}
}

// forget ends a claim that the leader no longer has for this session.
func (s *State) forget(h *Hold, why Ending, detail string) {
	if h.claim != 0 || s.holds.get(h.id) == h { // else a stand-in may have its id
		s.holds.delete(h.id)
	}
	h.claim = 0
	s.end(h, why, detail)
	// Most fast holds are released long before their batch commits.
	for last := len(s.uncommitted) - 1; last >= 0 && s.uncommitted[last].hold.latest().claim == 0; last-- {
		s.uncommitted[last] = pendingCommit{}
		s.uncommitted = s.uncommitted[:last]
	}
}

// Holds returns the granted holds that have not ended, oldest first, but none that is idle in the cache.
func (s *State) Holds() (held []*Hold) {
	live := func(h *Hold) bool { return h.call == nil && h.ending == Live && (!h.idle() || !h.kept()) }
	s.eachHold(live, func(h *Hold) { held = append(held, h) })
	return held
}

// Flags returns those of the hold's acquire.
func (h *Hold) Flags() locks.Flags { return h.flags }
