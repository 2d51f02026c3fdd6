package nemesis

import (
	"slices"
	"time"

	"github.com/quorlock/quorlock/jepsen/internal/history"
	"github.com/quorlock/quorlock/jepsen/internal/rig"
)

// upgrade is not dealt from the deck: it comes on a schedule.
var upgrade = fault{name: "upgrade", family: membership, inject: upgradeNode}

func released(nodes []*rig.Node) []*rig.Node {
	return slices.DeleteFunc(nodes, func(n *rig.Node) bool { return !n.Released() })
}

// upgradeDue spaces the upgrades so that versions are mixed for most of a run,
// and every node is upgraded before its end.
func upgradeDue(run history.Run, elapsed time.Duration, left int) bool {
	done := run.Nodes - left
	return left > 0 && elapsed >= run.Duration*time.Duration(3*done+1)/time.Duration(3*run.Nodes+1)
}

// upgradeNode stops a released node as an operator would, and starts today's
// version on its data folder. Then each version leads the other for a while.
func upgradeNode(s *faultScope) bool {
	old := released(s.others())
	node := old[0]
	if !s.must(node.Upgrade(s.ctx)) || !s.restart(node) || !s.must(s.AwaitAllVoters(s.ctx)) {
		return false
	}
	s.note("%s runs today's version", node)
	if len(old) == 1 {
		return true
	}
	for _, next := range []*rig.Node{node, old[1]} {
		if !s.must(s.awaitLead(next)) {
			return false
		}
		s.note("%s led", next)
		s.sleep(1000*ms, 1500*ms)
	}
	return true
}
