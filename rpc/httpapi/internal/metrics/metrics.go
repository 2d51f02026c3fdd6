// Package metrics serves a node's figures to Prometheus. It reads the counts
// that the node keeps anyway, and only when it is scraped, so no lock operation
// passes through Prometheus's code.
package metrics

import (
	"context"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/quorlock/quorlock/cluster"
	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/httpapi/internal/reports"
	"github.com/quorlock/quorlock/rpc/internal/health"
)

// Handler serves the metrics of the node and of its process, and any others given.
func Handler(node *cluster.Node, others ...prometheus.Collector) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(&collector{node}, collectors.NewGoCollector())
	registry.MustRegister(collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	registry.MustRegister(others...)
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
}

type collector struct{ node *cluster.Node }

// Describe names nothing, because the set of metrics depends on the node's role.
func (*collector) Describe(chan<- *prometheus.Desc) {}

func (m *collector) Collect(to chan<- prometheus.Metric) {
	s := scrape(to)
	s.health(reports.OwnHealth(context.Background(), m.node))
	status := m.node.Status()
	s.node(status, m.node.Metrics())
	s.certificates(m.node.Guard().Expiry())
	if status.Leader == status.ID {
		// Even a leader without a quorum says which followers it has lost.
		members := m.node.Survey()
		if leader := reports.LatestLeader(members); leader != nil && leader.ID == status.ID {
			s.table(leader.Stats)
			s.followers(members, leader)
		}
	}
}

type scrape chan<- prometheus.Metric

func (s scrape) health(v health.Verdict) {
	for _, c := range []health.Condition{health.OK, health.HoldingOff, health.Behind, health.Leaderless} {
		s.gauge("health", "1 for this node's condition, and 0 for the others.", oneIf(v.Condition == c),
			prometheus.Labels{"condition": string(c)})
	}
	s.gauge("hold_off_seconds", "Time until the leader grants again, while it waits for earlier leases to run out.",
		v.HoldOff.Seconds(), nil)
}

func (s scrape) certificates(own, authority time.Time) {
	for which, expiry := range map[string]time.Time{"node": own, "authority": authority} {
		if !expiry.IsZero() {
			s.gauge("certificate_expiry_timestamp_seconds",
				"When this node's certificate, or an authority behind it, expires.",
				float64(expiry.Unix()), prometheus.Labels{"certificate": which})
		}
	}
}

func (s scrape) node(status cluster.Status, m cluster.Metrics) {
	s.gauge("has_leader", "Whether this node knows of a leader.", oneIf(status.Leader != ""), nil)
	s.gauge("is_leader", "Whether this node leads.", oneIf(status.Leader == status.ID), nil)
	s.counter("leader_changes_total", "Leaders that this node has seen elected.", float64(m.LeaderChanges), nil)
	s.counter("elections_won_total", "Elections that this node has won.", float64(m.ElectionsWon), nil)
	s.counter("fence_seconds_total", "Time that this node has led without yet being able to grant.",
		m.Fenced.Seconds(), nil)
	s.histogram("commit_seconds", "Time from the proposal of a batch to its commit, while this node led.", m.Commits)
	const replies = "Replies that left from memory (fast) or after a commit (durable), while this node led."
	s.counter("replies_total", replies, float64(m.FastReplies), prometheus.Labels{"path": "fast"})
	s.counter("replies_total", replies, float64(m.DurableReplies), prometheus.Labels{"path": "durable"})

	s.gauge("holds", "Holds in this node's copy of the committed state.", float64(status.Applied.Holds), nil)
	s.gauge("waiters", "Waiters in this node's copy of the committed state.", float64(status.Applied.Waiters), nil)
	s.gauge("sessions", "Sessions in this node's copy of the committed state.", float64(status.Applied.Sessions), nil)
	s.gauge("state_bytes", "Size of the records in this node's copy of the committed state.",
		float64(status.Applied.Bytes), nil)

	s.gauge("raft_term", "Raft's term.", float64(status.Term), nil)
	s.gauge("raft_last_index", "The last log entry stored on this node.", float64(m.LastIndex), nil)
	s.gauge("raft_commit_index", "The last log entry that this node knows to be committed.", float64(m.CommitIndex), nil)
	s.gauge("raft_applied_index", "The last log entry handed to this node's state.", float64(m.AppliedIndex), nil)
}

func (s scrape) table(stats *locks.Stats) {
	for _, o := range stats.Outcomes {
		s.counter("operations_total", "Results of operations.", float64(o.Count),
			prometheus.Labels{"op": o.Op.String(), "outcome": o.Status.String()})
	}
	s.histogram("wait_seconds", "Time in the queue, of acquires that queued and were granted.", stats.WaitTimes)
	s.histogram("hold_seconds", "Time from a grant to the end of its hold.", stats.HoldTimes)
	const expiries = "Holds and sessions that ended because they were not renewed."
	s.counter("expiries_total", expiries, float64(stats.Expiries), prometheus.Labels{"kind": "hold"})
	s.counter("expiries_total", expiries, float64(stats.SessionExpiries), prometheus.Labels{"kind": "session"})
	s.gauge("state_memory_bytes", "The leader's estimate of its memory for the state.", float64(stats.StateMemory), nil)
	s.gauge("state_quota_bytes", "The estimate above which nothing is added to the state.", float64(stats.StateQuota), nil)
	s.gauge("objects", "Counters and other objects.", float64(stats.Objects), nil)
	s.gauge("values", "Names that have a value.", float64(stats.Values), nil)
	s.gauge("value_bytes", "Bytes counted against the quota for values.", float64(stats.ValueBytes), nil)
}

func (s scrape) followers(members []cluster.Report, leader *cluster.Report) {
	// A node that lost its data is listed twice until its old self is removed.
	byID := make(map[string]*cluster.Report)
	for i := range members {
		if r := &members[i]; r.ID != leader.ID && (byID[r.ID] == nil || r.Answered) {
			byID[r.ID] = r
		}
	}
	for id, r := range byID {
		labels := prometheus.Labels{"follower": id}
		s.gauge("follower_up", "Whether a follower answers the leader.", oneIf(r.Answered), labels)
		if r.Answered {
			s.gauge("follower_lag_entries", "Committed log entries that a follower has yet to apply.",
				float64(reports.Lag(r, leader)), labels)
		}
	}
}

func describe(name, help string, labels prometheus.Labels) *prometheus.Desc {
	return prometheus.NewDesc("quorlock_"+name, help, nil, labels)
}

func (s scrape) gauge(name, help string, value float64, labels prometheus.Labels) {
	s.sample(describe(name, help, labels), prometheus.GaugeValue, value)
}

func (s scrape) counter(name, help string, value float64, labels prometheus.Labels) {
	s.sample(describe(name, help, labels), prometheus.CounterValue, value)
}

func (s scrape) sample(desc *prometheus.Desc, kind prometheus.ValueType, value float64) {
	metric, err := prometheus.NewConstMetric(desc, kind, value)
	if err != nil {
		metric = prometheus.NewInvalidMetric(desc, err)
	}
	s <- metric
}

func (s scrape) histogram(name, help string, h locks.Histogram) {
	var count uint64
	cumulative := make(map[float64]uint64)
	for i, n := range h.Buckets {
		count += n
		if i < len(h.Buckets)-1 {
			cumulative[BucketBound(i).Seconds()] = count
		}
	}
	s <- prometheus.MustNewConstHistogram(describe(name, help, nil), count, h.Sum.Seconds(), cumulative)
}

func oneIf(b bool) float64 {
	if b {
		return 1
	}
	return 0
}

// BucketBound is the upper end of a bucket of a [locks.Histogram], except the last, which has none.
func BucketBound(bucket int) time.Duration { return 1024 << bucket }
