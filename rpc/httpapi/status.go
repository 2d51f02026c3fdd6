package httpapi

import (
	"context"
	"time"

	"github.com/quorlock/quorlock/cluster"
	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/httpapi/internal/metrics"
	"github.com/quorlock/quorlock/rpc/httpapi/internal/reports"
	"github.com/quorlock/quorlock/rpc/httpapi/internal/wire"
	"github.com/quorlock/quorlock/rpc/internal/gateway"
	"github.com/quorlock/quorlock/rpc/internal/health"
)

type statusBody struct {
	Node     string           `json:"node"`
	Cluster  string           `json:"cluster"`
	Leader   string           `json:"leader,omitempty"`
	Health   health.Condition `json:"health"`
	Reason   string           `json:"reason,omitempty"`
	HoldOff  wire.Millis      `json:"hold_off_ms,omitempty"`
	Term     wire.Uint64      `json:"term"`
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
	Name  wire.Text `json:"name,omitempty"`
	Admin bool      `json:"admin"`
}

// statsBody is the leader's counts. Two are comparable if their epochs are equal.
type statsBody struct {
	Epoch          wire.Uint64     `json:"epoch"`
	Operations     []operationBody `json:"operations"`
	Expiries       wire.Uint64     `json:"expiries"`
	FastReplies    wire.Uint64     `json:"fast_replies"`
	DurableReplies wire.Uint64     `json:"durable_replies"`
	CommitTimes    []bucketBody    `json:"commit_times"`
	WaitTimes      []bucketBody    `json:"wait_times"`
	HoldTimes      []bucketBody    `json:"hold_times"`
	Contended      []contendedBody `json:"contended"`
}

type operationBody struct {
	Op      string      `json:"op"`
	Outcome string      `json:"outcome"`
	Count   wire.Uint64 `json:"count"`
}

type bucketBody struct {
	Under float64     `json:"under_ms"`
	Count wire.Uint64 `json:"count"`
}

type contendedBody struct {
	Name  wire.Text   `json:"name"`
	Count wire.Uint64 `json:"count"`
}

func (a *api) status(_ context.Context, r *request, q *wire.Query) (statusBody, error) {
	if err := q.Done(); err != nil {
		return statusBody{}, err
	}
	found := reports.Gather(a.env.Node)
	s, leader := a.env.Node.Status(), found.Leader
	out := statusBody{
		Node: s.ID, Cluster: s.Cluster, Term: wire.Uint64(s.Term), Nodes: []nodeBody{},
		Health: found.Condition, Reason: found.Reason, HoldOff: wire.Millis(found.HoldOff),
		Sessions: s.Applied.Sessions, Holds: s.Applied.Holds, Waiters: s.Applied.Waiters,
		Caller: callerBody{wire.Text(r.rights.Name), r.rights.Admin},
	}
	if leader != nil {
		out.Leader, out.Term, out.Stats = leader.ID, wire.Uint64(leader.Term), describeStats(leader, r.rights)
	}
	for i, verdict := range found.Nodes {
		out.Nodes = append(out.Nodes, describeNode(&found.Reports[i], leader, verdict))
	}
	return out, nil
}

func describeNode(r, leader *cluster.Report, v health.Verdict) nodeBody {
	n := nodeBody{
		ID: r.ID, Role: "follower", Health: v.Condition, Reason: v.Reason, Voter: r.Voter,
		ClientAddr: r.ClientAddr, ClusterAddr: r.Addr, HTTPAddr: r.HTTPAddr,
	}
	if r.Answered && leader != nil {
		n.Lag = new(reports.Lag(r, leader))
	}
	if !r.Answered {
		n.Role = "unknown"
	} else if r == leader {
		n.Role = "leader"
	}
	return n
}

func describeStats(leader *cluster.Report, rights gateway.Rights) *statsBody {
	s, m := leader.Stats, leader.Metrics
	out := &statsBody{
		Epoch: wire.Uint64(leader.Epoch), Expiries: wire.Uint64(s.Expiries),
		FastReplies: wire.Uint64(m.FastReplies), DurableReplies: wire.Uint64(m.DurableReplies),
		CommitTimes: buckets(m.Commits), WaitTimes: buckets(s.WaitTimes), HoldTimes: buckets(s.HoldTimes),
		Operations: []operationBody{}, Contended: []contendedBody{},
	}
	for _, o := range s.Outcomes {
		out.Operations = append(out.Operations, operationBody{o.Op.String(), o.Status.String(), wire.Uint64(o.Count)})
	}
	for _, c := range s.Contended {
		if rights.Allows(c.Name) {
			out.Contended = append(out.Contended, contendedBody{wire.Text(c.Name), wire.Uint64(c.Count)})
		}
	}
	return out
}

func buckets(h locks.Histogram) []bucketBody {
	out := []bucketBody{}
	for i, count := range h.Buckets {
		if count > 0 {
			out = append(out, bucketBody{float64(metrics.BucketBound(i)) / float64(time.Millisecond), wire.Uint64(count)})
		}
	}
	return out
}
