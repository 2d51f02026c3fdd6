package nemesis

// fleetFailover takes the leader away from a fleet of clients that each hold a
// lock. All of them must be served again, and the checker lets none lose its hold.
func fleetFailover(s *faultScope) bool {
	fleet, err := s.NewFleet(s.ctx, s.newName("fleet"))
	defer fleet.Kill()
	if !s.must(err) {
		return false
	}
	s.note("%d clients hold locks", s.Run().Fleet)
	s.sleep(0, 3000*ms) // it may have its standby connections by then, or not
	serve := func() {
		s.within("serving them all", func() error { return fleet.AwaitService(s.ctx) })
	}
	var effective bool
	switch leader := s.leader(); s.IntN(3) {
	case 0:
		effective = s.kill(leader)
		serve()
		s.restart(leader)
	case 1:
		thaw := leader.Freeze()
		s.note("stopped %s", leader)
		serve()
		effective = thaw()
	default:
		effective = handOver(s)
		serve()
	}
	s.must(fleet.End(s.ctx))
	return effective
}
