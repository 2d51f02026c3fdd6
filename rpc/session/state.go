// Package session is the client's side of the lock protocol: what it holds,
// how long it may trust that, and what it sends again after a failover.
//
// It has no clock, goroutine or I/O, so the simulator can drive the very code
// that the client runs. Programs want package rpc/client instead.
package session

import (
	"cmp"
	"maps"
	"slices"

	"github.com/quorlock/quorlock/fastpath"
	"github.com/quorlock/quorlock/locks"
)

const (
	maxUnfinished = 1 << 18 // calls
	maxHandles    = 1 << 16 // remembered for names that are not open
	listStep      = 256     // claims in one write of a resume
)

type phase uint8

const (
	down     phase = iota
	resuming       // the claims have been listed, and their new handles are on the way
	up
)

// State is one client's view of its session. It is not safe for concurrent
// use, and the callbacks that it makes must not call back into it.
type State struct {
	// OnNotice, if set, takes signals and events. The result is valid only during the call.
	OnNotice func(*locks.Result)
	// OnLost, if set, is told of each hold that ends against its holder's will.
	OnLost func(*Hold)
	// OnUndone, if set, is told of an owed call that ended with its session, or
	// (with Live) was refused when its caller had gone. See [State.Owed].
	OnUndone func(*Call, Ending)
	// OnPaid, if set, is called whenever the last owed call is done.
	OnPaid func()
	// OnDue, if set, is told by when [State.Tend] must next be called, in place of any earlier time.
	OnDue func(Instant)

	clock     clock
	deadline  locks.Time // the session's, as committed
	renewedAt locks.Time
	phase     phase
	downAt    Instant // when the last attachment that was up ended
	holdOff   Instant // see HoldOff
	resumeID  locks.RequestID
	unlisted  []locks.RequestID // claims that have yet to be posted in this resume
	expired   bool

	lastID      locks.RequestID
	submitted   uint64
	holds       byID[Hold]        // every claim that the leader may have
	calls       byID[Call]        // sent, acquires apart
	unsent      []*Call           // not sent on this attachment
	recorded    []locks.RequestID // recorded calls that are not done, rising
	uncommitted []pendingCommit   // in batch order

	handles, opened map[string]locks.Handle

	cancelled map[string]int // by secret: abandoned acquires that the leader has yet to answer

	cache cache

	unfinished, unanswered, owed int
	out, fallback                []byte
}

// New returns the state of a client that has no session yet.
func New() *State {
	return &State{
		handles: make(map[string]locks.Handle), opened: make(map[string]locks.Handle),
		cancelled: make(map[string]int), cache: cache{due: never},
	}
}

// NewID returns an id that no request has, for a listener.
func (s *State) NewID() locks.RequestID {
	s.lastID++
	return s.lastID
}

// Renewed takes a committed renewal that was asked for at sent, and that the
// leader took at the given cluster time.
func (s *State) Renewed(sent Instant, at, deadline locks.Time) {
	s.clock.observe(sent, at)
	s.renewedAt, s.deadline = max(s.renewedAt, at), max(s.deadline, deadline)
}

// Attached starts a new queue pair, after Renewed. The client lists its
// claims; the leader drops any others, and names those that it does not have.
func (s *State) Attached(now Instant) {
	s.expired = false
	s.unlisted = s.holds.ids()
	s.resumeID = s.NewID()
	s.list()
	s.unanswered++
	for _, name := range slices.Sorted(maps.Keys(s.opened)) {
		reopen := &Call{Request: locks.Request{Op: locks.OpOpen, Names: []string{name}}}
		s.Submit(reopen, now)
		reopen.order = 0 // ahead of a close that is waiting
	}
	s.phase = resuming
	if s.holds.count == 0 {
		s.resumed(now)
	}
}

// list posts the next part of the list of claims, and after the last its end.
// Nothing else is posted in between.
func (s *State) list() {
	n := min(len(s.unlisted), listStep)
	for _, id := range s.unlisted[:n] {
		s.post(&locks.Request{Op: locks.OpKeep, ID: id})
	}
	s.unlisted = s.unlisted[n:]
	if len(s.unlisted) == 0 {
		s.unlisted = nil
		s.post(&locks.Request{Op: locks.OpResume, ID: s.resumeID})
	}
}

func (s *State) resumed(now Instant) {
	s.phase = up
	unsent := s.unsent
	s.unsent = nil
	slices.SortStableFunc(unsent, byOrder)
	for _, c := range unsent {
		s.send(c, now)
	}
}

// Detached notes that the queue pair has gone. Handles and the watermark go
// with it, so an uncommitted hold is now good until its cap at most, unless
// the next leader turns out to have it.
func (s *State) Detached(now Instant) {
	if s.phase == up {
		s.downAt = now
	}
	s.phase, s.out, s.unanswered, s.uncommitted, s.resumeID, s.unlisted = down, nil, 0, nil, 0, nil
	s.holdOff = 0
	clear(s.handles)
	for name := range s.opened {
		s.opened[name] = 0
	}
	for _, id := range s.calls.ids() {
		c := s.calls.get(id)
		s.calls.delete(id)
		c.inFlight = false
		switch {
		case c.abandoned && !c.LetsGo():
			s.finish(c)
		case c.Request.Op == locks.OpEmit: // a signal arrives at most once
			c.Result.Detail = "the connection to the leader broke before it answered"
			s.fail(c, Unavailable)
		default:
			s.unsent = append(s.unsent, c)
		}
	}
	// One pass, because a client may have a million.
	s.eachHold(func(h *Hold) bool {
		h.claim = 0
		if h.call != nil {
			h.call.inFlight = false
		}
		return h.flags.Has(locks.OnDisconnect)
	}, (*Hold).changed)
}

// eachHold visits the holds that match, in a repeatable order.
func (s *State) eachHold(match func(*Hold) bool, visit func(*Hold)) {
	var matched []*Hold
	for _, h := range s.holds.all() {
		if match(h) {
			matched = append(matched, h)
		}
	}
	slices.SortFunc(matched, func(a, b *Hold) int { return cmp.Compare(a.id, b.id) })
	for _, h := range matched {
		visit(h)
	}
}

// Expired reports that the leader has said that the session is over. The
// client must detach, call End, and open another.
func (s *State) Expired() bool { return s.expired }

// End ends every hold and every call of a session that is over, after
// Detached. Calls that no leader has seen wait for the next session, unless
// the reason is Closed.
func (s *State) End(why Ending, detail string) {
	s.Uncache(s.cache.now)
	s.eachHold(func(*Hold) bool { return true }, func(h *Hold) {
		s.forget(h, why, detail)
		if h.call != nil {
			s.fail(h.call, why)
		}
	})
	s.unsent = slices.DeleteFunc(s.unsent, func(c *Call) bool {
		if why != Closed && !c.sent && c.On == nil {
			return false
		}
		s.fail(c, why)
		return true
	})
	s.clock, s.renewedAt, s.deadline = clock{}, 0, 0
}

// GiveUp fails the calls made before the given time, for a client that can
// find no leader. An acquire is spared for as long as it was willing to wait.
func (s *State) GiveUp(before, now Instant) {
	s.giveUp(Unavailable, func(c *Call) bool { return c.madeAt <= before && c.waitUntil <= now })
}

// giveUp abandons the acquires and the unsent calls that match, and tells their callers why.
func (s *State) giveUp(why Ending, match func(*Call) bool) {
	wanted := func(c *Call) bool { return c != nil && !c.abandoned && match(c) }
	giveUp := func(c *Call) {
		done := c.OnDone
		s.Abandon(c)
		c.Failure = why
		if done != nil {
			done()
		}
	}
	// Waiters come first, or giving up what they wait behind would send them.
	for _, c := range append(s.cache.waiters(), s.unsent...) {
		if wanted(c) {
			giveUp(c)
		}
	}
	s.eachHold(func(h *Hold) bool { return wanted(h.call) }, func(h *Hold) { giveUp(h.call) })
}

func (s *State) post(r *locks.Request) { s.out = fastpath.AppendVerb(s.out, r) }

// Outgoing returns the number of bytes that Take would.
func (s *State) Outgoing() int { return len(s.out) }

// Take returns the verbs to be written, and keeps spare in their place.
// A long resume takes several calls.
func (s *State) Take(spare []byte) []byte {
	out := s.out
	s.out = fastpath.Recycle(spare)
	if s.unlisted != nil {
		s.list()
	}
	return out
}

// Unfinished counts the calls that have no final answer yet.
func (s *State) Unfinished() int { return s.unfinished }

// Unanswered counts the verbs to which the leader has not said anything yet.
func (s *State) Unanswered() int { return s.unanswered }

// SessionExpiry returns the moment from which the client must not trust
// its session, unless it hears more.
func (s *State) SessionExpiry() Instant { return s.clock.local(s.deadline) }
