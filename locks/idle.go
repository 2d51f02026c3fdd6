package locks

// Idle reports whether the session neither holds nor waits for anything.
func (s *Session) Idle() bool { return s.claims == nil }
