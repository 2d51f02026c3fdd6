package httpapi

import (
	"context"
	"time"

	"github.com/quorlock/quorlock/cluster"
	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/internal/health"
)

type statusBody struct {
	Node     string           `json:"node"`
	Cluster  string           `json:"cluster"`
	Leader   string           `json:"leader,omitempty"`
	Health   health.Condition `json:"health"`
	Reason   string           `json:"reason,omitempty"`
	HoldOff  millis           `json:"hold_off_ms,omitempty"`
	Term     word             `json:"term"`
	Sessions int              `json:"sessions"`
	Holds    int              `json:"holds"`
	Waiters  int              `json:"waiters"`
	Nodes    []nodeBody       `json:"nodes"`
	Stats    *statsBody       `json:"stats,omitempty"`
	Caller   callerBody       `json:"caller"`
}

type nodeBody struct {
	ID          string           `json:"id"`
	Role        string           `json:"role"`
	Health      health.Condition `json:"health"`
	Reason      string           `json:"reason,omitempty"`
	Voter       bool             `json:"voter"`
	Lag         *uint64          `json:"lag_entries,omitempty"`
	ClientAddr  string           `json:"client_addr"`
	ClusterAddr string           `json:"cluster_addr"`
	HTTPAddr    string           `json:"http_addr,omitempty"`
}

type callerBody struct {
	Name  text `json:"name,omitempty"`
	Admin bool `json:"admin"`
}

// statsBody is the leader's counts. Two are comparable if their epochs are equal.
type statsBody struct {
	Epoch          word            `json:"epoch"`
	Operations     []operationBody `json:"operations"`
	Expiries       word            `json:"expiries"`
	FastReplies    word            `json:"fast_replies"`
	DurableReplies word            `json:"durable_replies"`
	CommitTimes    []bucketBody    `json:"commit_times"`
	WaitTimes      []bucketBody    `json:"wait_times"`
	HoldTimes      []bucketBody    `json:"hold_times"`
	Contended      []contendedBody `json:"contended"`
}

type operationBody struct {
	Op      string `json:"op"`
	Outcome string `json:"outcome"`
	Count   word   `json:"count"`
}

type bucketBody struct {
	Under float64 `json:"under_ms"`
	Count word    `json:"count"`
}

type contendedBody struct {
	Name  text `json:"name"`
	Count word `json:"count"`
}

func (a *api) status(_ context.Context, r *request, q *query) (statusBody, error) {
	if err := q.done(); err != nil {
		return statusBody{}, err
	}
	found := takeSurvey(a.env.Node)
	s, leader := a.env.Node.Status(), found.leader
	out := statusBody{
		Node: s.ID, Cluster: s.Cluster, Term: word(s.Term), Nodes: []nodeBody{},
		Health: found.Condition, Reason: found.Reason, HoldOff: millis(found.HoldOff),
		Sessions: s.Applied.Sessions, Holds: s.Applied.Holds, Waiters: s.Applied.Waiters,
		Caller: callerBody{text(r.grant.Name), r.grant.Admin},
	}
	if leader != nil {
		out.Leader, out.Term, out.Stats = leader.ID, word(leader.Term), describeStats(leader, r.grant.Scope)
	}
	for i, verdict := range found.Nodes {
		out.Nodes = append(out.Nodes, describeNode(&found.reports[i], leader, verdict))
	}
	return out, nil
}

func describeNode(r, leader *cluster.Report, v health.Verdict) nodeBody {
	n := nodeBody{
		ID: r.ID, Role: "follower", Health: v.Condition, Reason: v.Reason, Voter: r.Voter,
		ClientAddr: r.ClientAddr, ClusterAddr: r.Addr, HTTPAddr: r.HTTPAddr,
	}
	if r.Answered && leader != nil {
		n.Lag = new(lag(r, leader))
	}
	if !r.Answered {
		n.Role = "unknown"
	} else if r == leader {
		n.Role = "leader"
	}
	return n
}

func describeStats(leader *cluster.Report, scope locks.Scope) *statsBody {
	s, m := leader.Stats, leader.Metrics
	out := &statsBody{
		Epoch: word(leader.Epoch), Expiries: word(s.Expiries), FastReplies: word(m.FastReplies), DurableReplies: word(m.DurableReplies),
		CommitTimes: buckets(m.Commits), WaitTimes: buckets(s.WaitTimes), HoldTimes: buckets(s.HoldTimes),
		Operations: []operationBody{}, Contended: []contendedBody{},
	}
	for _, o := range s.Outcomes {
		out.Operations = append(out.Operations, operationBody{o.Op.String(), o.Status.String(), word(o.Count)})
	}
	for _, c := range s.Contended {
		if scope.Allows(c.Name) {
			out.Contended = append(out.Contended, contendedBody{text(c.Name), word(c.Count)})
		}
	}
	return out
}

// bound is the upper end of a bucket of a [locks.Histogram], the last apart.
func bound(bucket int) time.Duration { return 1024 << bucket }

func buckets(h locks.Histogram) []bucketBody {
	out := []bucketBody{}
	for i, count := range h.Buckets {
		if count > 0 {
			out = append(out, bucketBody{float64(bound(i)) / float64(time.Millisecond), word(count)})
		}
	}
	return out
}
