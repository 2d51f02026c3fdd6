package session

// HoldOff says that the leader of this attachment grants nothing before the given
// time. Acquires that will not wait so long fail as Unavailable, now and when they
// are submitted: the leader would keep them until then, whatever they asked for.
func (s *State) HoldOff(until Instant) {
	s.holdOff = until
	s.giveUp(Unavailable, s.heldOff)
}

func (s *State) heldOff(c *Call) bool { return c.Makes != nil && c.waitUntil < s.holdOff }
