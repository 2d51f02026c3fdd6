package session

import "github.com/quorlock/quorlock/locks"

// The end of a session releases its holds, but not detached ones, and it writes
// no value. So the calls that do those things are owed: a client that closes
// must see them through first, or say that it could not.

// outlivesSession reports whether ending the session is no substitute for the call's answer.
func (c *Call) outlivesSession() bool {
	switch {
	case c.Makes != nil:
		return c.Request.Flags.Has(locks.Detached)
	case !c.LetsGo():
		return false
	default:
		return c.On == nil || c.On.flags.Has(locks.Detached) || c.Request.Op == locks.OpStore
	}
}

// Owed counts the calls that must be answered before the session is ended.
func (s *State) Owed() int { return s.owed }

func (s *State) paid() {
	s.owed--
	if s.owed == 0 && s.OnPaid != nil {
		s.OnPaid()
	}
}

func (s *State) undone(c *Call, why Ending) {
	if s.OnUndone != nil {
		s.OnUndone(c, why)
	}
}

// Shutdown is the first half of closing: it cancels every acquire and ends
// every hold. The client then waits until nothing is owed, and calls End.
func (s *State) Shutdown() {
	s.giveUp(Closed, func(c *Call) bool { return c.Makes != nil })
	s.eachHold(func(h *Hold) bool { return h.call == nil }, func(h *Hold) { s.end(h, Closed, "") })
}
