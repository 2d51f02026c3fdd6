package nemesis

import (
	"fmt"

	"github.com/quorlock/quorlock/jepsen/internal/rig"
)

// kill sends SIGKILL to all of the nodes at once.
func (s *scene) kill(nodes ...*rig.Node) bool {
	err := rig.Each(nodes, func(n *rig.Node) error {
		if !n.Kill() {
			return fmt.Errorf("%s was down already", n)
		}
		return nil
	})
	if s.note("killed %v", nodes); err != nil {
		s.note("%v", err)
	}
	return err == nil
}

func (s *scene) restart(nodes ...*rig.Node) bool {
	return s.must(rig.Each(nodes, func(n *rig.Node) error { return n.Start(s.ctx) }))
}

func (s *scene) crash(nodes ...*rig.Node) bool {
	killed := s.kill(nodes...)
	s.sleep(0, 1500*ms)
	return s.restart(nodes...) && killed
}

func killLeader(s *scene) bool   { return s.crash(s.leader()) }
func killMinority(s *scene) bool { return s.crash(s.minority()...) }
func killAll(s *scene) bool      { return s.crash(s.Nodes()...) }

// killClient leaves holds and a waiter with no owner, for the cluster to clear away.
func killClient(s *scene) bool {
	c, err := s.Squat(s.ctx, s.newName("doomed"))
	if c.Kill(); err != nil {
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

func pause[T freezable](s *scene, victims ...T) (effective bool) {
	var thaws []func() bool
	for _, v := range victims {
		thaws = append(thaws, v.Freeze())
	}
	s.endure()
	for i, thaw := range thaws {
		if thaw() {
			s.note("%s was stopped", victims[i])
			effective = true
		}
	}
	return effective
}

func pauseLeader(s *scene) bool   { return pause(s, s.leader()) }
func pauseMinority(s *scene) bool { return pause(s, s.minority()...) }

func pauseClients(s *scene) bool {
	some, _ := s.splitClients()
	return pause(s, some...)
}
