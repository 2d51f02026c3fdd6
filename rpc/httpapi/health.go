package httpapi

import (
	"context"
	"net/http"
	"time"

	"github.com/quorlock/quorlock/cluster"
	"github.com/quorlock/quorlock/rpc/internal/health"
)

// readyFor is how long a node's readiness counts, so that probes cost few commits.
const readyFor = time.Second

type stateBody struct {
	Status string `json:"status"`
}

// healthy does not depend on a leader: restarting a node does not make a quorum.
func (a *api) healthy(r *request) error {
	select {
	case <-a.env.Node.Done():
		return &problem{http.StatusServiceUnavailable, "unavailable", "the node has stopped"}
	default:
		r.reply(http.StatusOK, stateBody{"ok"})
		return nil
	}
}

// ready asks for no credential, so its reasons name no node and no address.
func (a *api) ready(r *request) error {
	v := ownHealth(r.Context(), a.env.Node)
	switch v.Condition {
	case health.OK:
		r.reply(http.StatusOK, stateBody{"ok"})
		return nil
	case health.HoldingOff:
	case health.Behind:
		v.Reason = "the node has not caught up with its leader"
	default:
		v.Reason = "the node has no leader, or none with a quorum"
	}
	return &problem{http.StatusServiceUnavailable, "unavailable", v.Reason}
}

func ownHealth(ctx context.Context, node *cluster.Node) health.Verdict {
	return health.Of(health.Readiness(node.Readiness(ctx, readyFor)))
}

// survey is every member's report, and the verdicts on them.
type survey struct {
	health.Cluster
	reports []cluster.Report
	leader  *cluster.Report // nil if there is none, or it has not answered
}

func takeSurvey(node *cluster.Node) survey {
	s := survey{reports: node.Survey()}
	claimant := latestLeader(s.reports)
	facts := make([]health.Report, len(s.reports))
	for i := range s.reports {
		r := &s.reports[i]
		facts[i] = health.Report{
			ID: r.ID, Silence: r.Silence, Leader: r.Leader, Term: r.Term, Readiness: (*health.Readiness)(r.Readiness),
			Full: r.Stats != nil && r.Stats.StateMemory > r.Stats.StateQuota,
		}
		if r.Answered && claimant != nil {
			facts[i].Lag = lag(r, claimant)
		}
	}
	s.Cluster = health.Judge(facts)
	if claimant != nil && claimant.ID == s.Leader {
		s.leader = claimant
	}
	return s
}

// latestLeader returns the report of the node that claims to lead in the latest term, or nil.
func latestLeader(reports []cluster.Report) (leader *cluster.Report) {
	for i := range reports {
		if r := &reports[i]; r.Stats != nil && r.Leader == r.ID && (leader == nil || r.Term > leader.Term) {
			leader = r
		}
	}
	return leader
}

// lag is how many of the entries that the leader has committed a node has yet to apply.
func lag(node, leader *cluster.Report) uint64 {
	if node == leader {
		return 0
	}
	return leader.Metrics.CommitIndex - min(node.Metrics.AppliedIndex, leader.Metrics.CommitIndex)
}
