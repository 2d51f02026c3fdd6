package session

// SessionExpiry returns the moment from which the client must not believe in
// its session, unless it hears more.
func (s *State) SessionExpiry() Instant { return s.clock.local(s.deadline) }
