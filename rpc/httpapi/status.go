package httpapi

import (
	"context"
	"time"

	"github.com/quorlock/quorlock/cluster"
	"github.com/quorlock/quorlock/locks"
)

type statusBody struct {
	Node     string     `json:"node"`
	Cluster  string     `json:"cluster"`
	Leader   string     `json:"leader,omitempty"`
	Term     word       `json:"term"`
	Sessions int        `json:"sessions"`
	Holds    int        `json:"holds"`
	Waiters  int        `json:"waiters"`
	Nodes    []nodeBody `json:"nodes"`
	Stats    *statsBody `json:"stats,omitempty"`
	Caller   callerBody `json:"caller"`
}

type nodeBody struct {
	ID          string  `json:"id"`
	Role        string  `json:"role"`
	Health      string  `json:"health"`
	Voter       bool    `json:"voter"`
	Lag         *uint64 `json:"lag_entries,omitempty"`
	ClientAddr  string  `json:"client_addr"`
	ClusterAddr string  `json:"cluster_addr"`
	HTTPAddr    string  `json:"http_addr,omitempty"`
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
	reports := a.env.Node.Survey()
	s, leader := a.env.Node.Status(), leaderOf(reports)
	out := statusBody{
		Node: s.ID, Cluster: s.Cluster, Term: word(s.Term), Nodes: []nodeBody{},
		Sessions: s.Applied.Sessions, Holds: s.Applied.Holds, Waiters: s.Applied.Waiters,
		Caller: callerBody{text(r.grant.Name), r.grant.Admin},
	}
	if leader != nil {
		out.Leader, out.Term, out.Stats = leader.ID, word(leader.Term), describeStats(leader, r.grant.Scope)
	}
	for i := range reports {
		out.Nodes = append(out.Nodes, describeNode(&reports[i], leader))
	}
	return out, nil
}

// leaderOf returns the report of the node that leads in the latest term, or nil.
func leaderOf(reports []cluster.Report) (leader *cluster.Report) {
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

// laggard is the lag from which a node counts as behind: seconds of full load.
// The QuorlockFollowerLagging alert has the same figure.
const laggard = 1000

func describeNode(r, leader *cluster.Report) nodeBody {
	n := nodeBody{ID: r.ID, Role: "follower", Health: "ok", Voter: r.Voter, ClientAddr: r.ClientAddr, ClusterAddr: r.Addr, HTTPAddr: r.HTTPAddr}
	if r.Answered && leader != nil {
		n.Lag = new(lag(r, leader))
	}
	switch {
	case !r.Answered:
		n.Role, n.Health = "unknown", "unreachable"
	case r == leader:
		n.Role = "leader"
	case leader == nil || r.Leader != leader.ID:
		n.Health = "leaderless"
	case *n.Lag > laggard:
		n.Health = "behind"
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
