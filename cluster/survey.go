package cluster

import (
	"context"
	"sync"

	"github.com/quorlock/quorlock/fsm"
	"github.com/quorlock/quorlock/locks"
)

// Report is what a member says of itself when asked.
type Report struct {
	Member
	Answered bool // if not, the rest is zero
	Leader   string
	Term     uint64
	Epoch    fsm.Epoch
	Metrics  Metrics
	Stats    *locks.Stats // only from a leader, and without its subscriptions
}

// Survey asks every member for its report, in the order of [Status.Members].
// It takes up to a second and a few round trips, whoever is silent.
func (n *Node) Survey() []Report {
	// No caller's context reaches a call: cancelling one drops a link that read points share.
	ctx, cancel := context.WithTimeout(n.ctx, n.timeouts.query())
	defer cancel()
	servers := n.sortedServers()
	reports := make([]Report, len(servers))
	var asking sync.WaitGroup
	for i, server := range servers {
		asking.Go(func() {
			if server.ID == n.id {
				reports[i] = n.report(ctx)
			} else if r, err := call[Report](ctx, n, server.ID, "Report", true); err == nil {
				reports[i] = r
			}
			reports[i].Member = n.describeMember(server)
		})
	}
	asking.Wait()
	return reports
}

func (s service) Report(_ bool, r *Report) error {
	ctx, cancel := context.WithTimeout(s.node.ctx, leastReadTimeout/2)
	defer cancel()
	*r = s.node.report(ctx)
	return nil
}

func (n *Node) report(ctx context.Context) Report {
	var r Report
	if stats, err := n.Stats(ctx); err == nil {
		stats.Subscriptions, r.Stats = nil, &stats
	}
	s := n.Status()
	r.Answered, r.Leader, r.Term, r.Epoch, r.Metrics = true, s.Leader, s.Term, s.Applied.Position.Epoch, n.Metrics()
	return r
}
