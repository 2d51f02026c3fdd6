package nemesis

import (
	"time"

	"github.com/quorlock/quorlock/jepsen/internal/proxy"
	"github.com/quorlock/quorlock/jepsen/internal/rig"
)

// These faults aim at the moments on which the fast guarantee turns, which
// are too short for others to hit often.

// leaseIdle is how long a leader keeps its lease after the last fast request.
const leaseIdle = 2 * time.Second

// killUnreplicated lets the leader answer from memory while its batches reach
// nobody, and then kills it with them.
func (s *faultScope) killUnreplicated(leader *rig.Node) (killed bool) {
	mute := proxy.Rule{From: names(leader), To: names(s.others(leader)...), Effect: proxy.Cut}
	return s.impose(func() {
		s.sleep(30*ms, 150*ms)
		killed = s.kill(leader)
		s.Network.Reset(leader.Name)
	}, mute) && killed
}

// killUncommitted strikes between fast replies and their commit. Some clients
// do not hear from the successor, and so believe in their holds to the last.
func killUncommitted(s *faultScope) (effective bool) {
	leader := s.leader()
	some, _ := s.splitClients()
	s.impose(func() {
		effective = s.killUnreplicated(leader)
		s.sleep(s.Lease(), 2*s.Lease())
	}, cut(names(some...), names(s.others(leader)...))...)
	return s.restart(leader) && effective
}

// doubleFailover kills a leader's successor while that is behind its fence, so
// that the third leader learns of the first one's lease only from what the second logged.
func doubleFailover(s *faultScope) (effective bool) {
	first := s.leader()
	some, _ := s.splitClients()
	var second *rig.Node
	s.impose(func() {
		s.killUnreplicated(first)
		began := s.Clock.Now()
		if len(s.Nodes()) < 5 {
			s.restart(first) // the third needs its vote
		}
		second = s.leader()
		s.sleep(10*ms, 50*ms) // for its first batch
		killed := s.kill(second)
		apart := s.Clock.Now() - began
		s.note("%v apart, with a lease of %v", apart.Round(ms), s.Lease())
		effective = killed && apart < s.Lease()
		s.sleep(s.Lease(), 2*s.Lease())
	}, cut(names(some...), names(s.others(first)...))...)
	return s.restart(first, second) && effective
}

// idleLease stops fast requests until the leader is giving up its lease, and
// takes the leader away just as they come back.
func idleLease(s *faultScope) bool {
	quiet := leaseIdle + between(s.Rand, -50*ms, 150*ms)
	until := s.Clock.Now() + quiet
	paused := rig.Each(s.Clients, func(c *rig.Client) error { return c.PauseFast(s.ctx, until) }) == nil
	leader := s.leader()
	rig.Sleep(s.ctx, until-s.Clock.Now()+between(s.Rand, -50*ms, 100*ms))
	s.note("no fast request for %v", quiet.Round(ms))
	if s.IntN(2) == 0 {
		return s.partition(s.splitAround(leader)) && paused
	}
	return s.killUnreplicated(leader) && s.restart(leader) && paused
}
