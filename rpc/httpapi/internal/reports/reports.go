// Package reports reads the members' reports, so that the status page, the
// readiness check and the metrics agree on the leader, on Lag and on health.
package reports

import (
	"context"
	"time"

	"github.com/quorlock/quorlock/cluster"
	"github.com/quorlock/quorlock/rpc/internal/health"
)

// readyFor is how long a node's readiness counts, so that probes cost few commits.
const readyFor = time.Second

// OwnHealth judges this node alone.
func OwnHealth(ctx context.Context, node *cluster.Node) health.Verdict {
	return health.Of(health.Readiness(node.Readiness(ctx, readyFor)))
}

// Survey is every member's report, and the verdicts on them.
type Survey struct {
	health.Cluster
	Reports []cluster.Report
	Leader  *cluster.Report // nil if there is none, or it has not answered
}

// Gather asks every member for its report.
func Gather(node *cluster.Node) Survey {
	s := Survey{Reports: node.Survey()}
	claimant := LatestLeader(s.Reports)
	facts := make([]health.Report, len(s.Reports))
	for i := range s.Reports {
		r := &s.Reports[i]
		facts[i] = health.Report{
			ID: r.ID, Silence: r.Silence, Leader: r.Leader, Term: r.Term, Readiness: (*health.Readiness)(r.Readiness),
			Full: r.Stats != nil && r.Stats.StateMemory > r.Stats.StateQuota,
		}
		if r.Answered && claimant != nil {
			facts[i].Lag = Lag(r, claimant)
		}
	}
	s.Cluster = health.Judge(facts)
	if claimant != nil && claimant.ID == s.Cluster.Leader {
		s.Leader = claimant
	}
	return s
}

// LatestLeader returns the report of the node that claims to lead in the latest term, or nil.
func LatestLeader(reports []cluster.Report) (leader *cluster.Report) {
	for i := range reports {
		if r := &reports[i]; r.Stats != nil && r.Leader == r.ID && (leader == nil || r.Term > leader.Term) {
			leader = r
		}
	}
	return leader
}

// Lag is how many of the entries that the leader has committed a node has yet to apply.
func Lag(node, leader *cluster.Report) uint64 {
	if node == leader {
		return 0
	}
	return leader.Metrics.CommitIndex - min(node.Metrics.AppliedIndex, leader.Metrics.CommitIndex)
}
