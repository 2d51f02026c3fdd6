package cluster

import (
	"context"
	"errors"
	"sync"

	"github.com/hashicorp/raft"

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
	// Readiness is nil if the node was not tested: it knows of no leader, or is of the first release.
	Readiness *Readiness
	Silence   string // why the node has not answered
}

// Survey asks every member for its report, in the order of [Status.Members].
// It takes up to a second and a few round trips, whoever is silent, and two
// seconds more if a node cannot catch up with its leader.
func (n *Node) Survey() []Report {
	servers := n.sortedServers()
	reports := make([]Report, len(servers))
	var asking sync.WaitGroup
	for i, server := range servers {
		asking.Go(func() {
			r := n.reportOf(server.ID)
			if r.Leader != "" {
				r = n.testedReportOf(server.ID, r)
			}
			r.Member = n.describeMember(server)
			reports[i] = r
		})
	}
	asking.Wait()
	return reports
}

func (n *Node) reportOf(id raft.ServerID) Report {
	// No caller's context reaches a call: cancelling one drops a link that read points share.
	ctx, cancel := context.WithTimeout(n.ctx, n.timeouts.query())
	defer cancel()
	if id == n.id {
		return n.report()
	}
	r, err := call[Report](ctx, n, id, "Report", true)
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return Report{Silence: "no answer"}
	case err != nil:
		return Report{Silence: err.Error()}
	}
	return r
}

// testedReportOf returns a report with its Readiness, or else the untested one.
func (n *Node) testedReportOf(id raft.ServerID, untested Report) Report {
	if id == n.id {
		return n.testedReport()
	}
	ctx, cancel := context.WithTimeout(n.ctx, readinessTimeout+n.timeouts.query())
	defer cancel()
	r, err := call[Report](ctx, n, id, "TestedReport", true)
	if err != nil {
		return untested
	}
	return r
}

func (s service) TestedReport(_ bool, r *Report) error {
	*r = s.node.testedReport()
	return nil
}

// testedReport makes the test first, because an election may end during it.
func (n *Node) testedReport() Report {
	readiness := n.Readiness(n.ctx, leastReadTimeout)
	r := n.report()
	r.Readiness = &readiness
	return r
}

func (s service) Report(_ bool, r *Report) error {
	*r = s.node.report()
	return nil
}

func (n *Node) report() Report {
	ctx, cancel := context.WithTimeout(n.ctx, leastReadTimeout/2)
	defer cancel()
	var r Report
	if stats, err := n.Stats(ctx); err == nil {
		stats.Subscriptions, r.Stats = nil, &stats
	}
	s := n.Status()
	r.Answered, r.Leader, r.Term, r.Epoch, r.Metrics = true, s.Leader, s.Term, s.Applied.Position.Epoch, n.Metrics()
	return r
}
