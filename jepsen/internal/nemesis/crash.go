package nemesis

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/quorlock/quorlock/jepsen/internal/history"
	"github.com/quorlock/quorlock/jepsen/internal/rig"
)

// These faults end a node between two of its writes, where a signal would hit only by luck.

const (
	crashInStartName = "crash-in-start"
	// crashWait is how long a node gets to come to its chosen write.
	crashWait = 2 * time.Second

	// How many writes there are to choose from.
	electionWrites = 4  // the term, the vote, and the new leader's first entry
	startWrites    = 10 // the identity, the term, a bootstrap or a snapshot, and the first entries
	steadyWrites   = 40
)

// crasher is [rig.Node.CrashAtWrite] or [rig.Node.StartAndCrash].
type crasher func(n *rig.Node, ctx context.Context, write int, timeout time.Duration) error

// crashAt has each node crash at a write of its own, and restarts it at once.
// Where there are volumes, half of the crashes take the power with them.
func (s *faultScope) crashAt(crash crasher, writes int, nodes ...*rig.Node) bool {
	type victim struct {
		*rig.Node
		write          int
		power, crashed bool
		missed         error
	}
	var victims []*victim
	for _, n := range nodes {
		victims = append(victims, &victim{Node: n, write: 1 + s.IntN(writes), power: s.IntN(2) == 0})
	}
	s.must(rig.Each(victims, func(v *victim) (err error) {
		v.missed = crash(v.Node, s.ctx, v.write, crashWait)
		v.crashed = v.missed == nil
		if v.crashed && v.power {
			v.power, err = v.CutPower()
		}
		if err != nil {
			return err
		}
		return v.Start(s.ctx)
	}))
	for _, v := range victims {
		switch {
		case !v.crashed:
			s.note("%s, write %d: %v", v, v.write, v.missed)
		case v.power:
			s.note("%s lost power before write %d", v, v.write)
		default:
			s.note("%s crashed before write %d", v, v.write)
		}
	}
	return slices.ContainsFunc(victims, func(v *victim) bool { return v.crashed })
}

func crashAtWrite(s *faultScope) bool {
	return s.crashAt((*rig.Node).CrashAtWrite, steadyWrites, s.anyNode())
}

// crashInElection cuts the leader off, so that the others' next writes are those of an election.
func crashInElection(s *faultScope) (effective bool) {
	leader := s.leader()
	voters := s.others(leader)
	s.impose(func() {
		effective = s.crashAt((*rig.Node).CrashAtWrite, electionWrites, voters...)
	}, cut(names(leader), names(voters...))...)
	return effective
}

// crashInStart strikes a node that is starting, or catching up.
func crashInStart(s *faultScope) bool {
	node := s.anyNode()
	s.kill(node)
	s.sleep(0, 1500*ms)
	return s.crashAt((*rig.Node).StartAndCrash, startWrites, node)
}

// Bootstrap is crash-in-start for the first start of every node, if the run has
// that fault. It reports whether it did anything.
func Bootstrap(ctx context.Context, r *rig.Rig, onFault func(history.Fault)) (bool, error) {
	if run := r.Run(); !slices.Contains(run.Faults, crashInStartName) || run.Upgrade {
		return false, nil
	}
	s := &faultScope{Rig: r, Rand: rand.New(rand.NewPCG(r.Run().Seed, 2)), ctx: ctx}
	return true, s.inject(fault{name: crashInStartName, inject: func(s *faultScope) bool {
		return s.crashAt((*rig.Node).StartAndCrash, startWrites, s.Nodes()...)
	}}, onFault)
}

// losePower kills all of the nodes before it cuts the power of any, so that none acknowledges a write after its cut.
func (s *faultScope) losePower(nodes ...*rig.Node) bool {
	effective := s.kill(nodes...)
	for _, n := range nodes {
		cut, err := n.CutPower()
		effective = s.must(err) && cut && effective
	}
	s.note("what they had not synced is lost")
	s.sleep(0, 500*ms)
	return s.restart(nodes...) && effective
}

func powerLeader(s *faultScope) bool { return s.losePower(s.leader()) }
func powerAll(s *faultScope) bool    { return s.losePower(s.Nodes()...) }
