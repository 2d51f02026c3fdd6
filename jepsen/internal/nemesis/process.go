package nemesis

import (
	"fmt"

	"github.com/quorlock/quorlock/jepsen/internal/rig"
)

// kill sends SIGKILL to all of the nodes at once.
func (s *faultScope) kill(nodes ...*rig.Node) bool {
	err := rig.Each(nodes, func(n *rig.Node) error {
		if !n.Kill() {
			return fmt.Errorf("%s was down already", n)
		}
		return nil
	})
	s.note("killed %v", nodes)
	if err != nil {
		s.note("%v", err)
	}
	return err == nil
}

func (s *faultScope) restart(nodes ...*rig.Node) bool {
	return s.must(rig.Each(nodes, func(n *rig.Node) error { return n.Start(s.ctx) }))
}

func (s *faultScope) crash(nodes ...*rig.Node) bool {
	killed := s.kill(nodes...)
	s.sleep(0, 1500*ms)
	return s.restart(nodes...) && killed
}

func killLeader(s *faultScope) bool   { return s.crash(s.leader()) }
func killMinority(s *faultScope) bool { return s.crash(s.minority()...) }
func killAll(s *faultScope) bool      { return s.crash(s.Nodes()...) }

// killClient leaves holds and a waiter with no owner, for the cluster to clear away.
func killClient(s *faultScope) bool {
	c, err := s.LeakClaims(s.ctx, s.newName("doomed"))
	c.Kill()
	if err != nil {
		s.note("%v", err)
		return false
	}
	s.note("killed a client with two holds and a place in a queue")
	return true
}

type freezable interface {
	fmt.Stringer
	Freeze() func() bool
}

func pause[T freezable](s *faultScope, victims ...T) (effective bool) {
	var thaws []func() bool
	for _, v := range victims {
		thaws = append(thaws, v.Freeze())
	}
	s.letLast()
	for i, thaw := range thaws {
		if thaw() {
			s.note("%s was stopped", victims[i])
			effective = true
		}
	}
	return effective
}

func pauseLeader(s *faultScope) bool   { return pause(s, s.leader()) }
func pauseMinority(s *faultScope) bool { return pause(s, s.minority()...) }

func pauseClients(s *faultScope) bool {
	some, _ := s.splitClients()
	return pause(s, some...)
}
