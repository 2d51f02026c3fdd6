package nemesis

import (
	"time"

	"github.com/quorlock/quorlock/jepsen/internal/child"
	"github.com/quorlock/quorlock/jepsen/internal/history"
	"github.com/quorlock/quorlock/jepsen/internal/rig"
)

// rateBound is how far apart the guarantees allow any two clocks' rates to be.
const rateBound = 0.01

var wallJumps = []time.Duration{5 * time.Second, time.Minute, 20 * time.Minute, 400 * 24 * time.Hour}

// jumpWallClocks sends the wall clock of every node and client its own way, and then back.
func jumpWallClocks(s *faultScope) bool {
	var everyone []*rig.Process
	for _, n := range s.Nodes() {
		everyone = append(everyone, &n.Process)
	}
	for _, c := range s.Clients {
		everyone = append(everyone, &c.Process)
	}
	sizes := wallJumps
	if s.Run().Credentials == history.Certificates {
		sizes = sizes[:len(sizes)-1] // the longest would rightly make every certificate invalid
	}
	jumps := make(map[*rig.Process]time.Duration)
	for _, p := range everyone {
		jumps[p] = sizes[s.IntN(len(sizes))] * time.Duration(1-2*s.IntN(2))
	}
	jumped := 0
	for _, p := range everyone {
		if measured, err := p.ShiftWallClock(s.ctx, jumps[p]); err == nil &&
			(measured-jumps[p]).Abs() < wallJumps[0]/2 {
			jumped++
		}
	}
	s.note("%d processes read a wall clock that was %v to %v out", jumped, sizes[0], sizes[len(sizes)-1])
	s.letLast()
	_ = rig.Each(everyone, func(p *rig.Process) error {
		_, err := p.ShiftWallClock(s.ctx, 0)
		return err
	})
	return jumped > 0
}

// skewRates puts each node's clock at one end of a band that is as wide as the
// bound and has the clients' rate in it. The rates stay until a node restarts
// or the next such fault, so that they meet whatever comes between.
func skewRates(s *faultScope) (effective bool) {
	slowest := 1 - rateBound*float64(s.IntN(3))/2
	for i, n := range s.others() {
		rate := slowest * (1 + rateBound*float64(i%2))
		if n.SetClockRate(s.ctx, rate) == nil {
			s.note("%s runs at %.3f", n, rate)
			effective = effective || rate != 1
		}
	}
	s.sleep(300*ms, 1000*ms)
	return effective
}

func stallDisk(s *faultScope) bool {
	node := s.anyNode()
	_, _ = node.SetDisk(s.ctx, child.Stalled) // the count below shows whether it did
	s.sleep(500*ms, 3500*ms)
	writes, _ := node.SetDisk(s.ctx, child.Healthy)
	s.note("%d writes of %s hung", writes, node)
	return writes > 0
}

func fillDisk(s *faultScope) bool {
	node := s.anyNode()
	err := node.FillDisk(s.ctx, leaderWait)
	if err != nil {
		s.note("%s: %v", node, err)
	} else {
		s.note("%s stopped", node)
	}
	s.sleep(100*ms, 1000*ms)
	return s.restart(node) && err == nil
}
