package cluster

import (
	"context"
	"errors"
	"sync"

	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/cluster/internal/peernet"
	"github.com/quorlock/quorlock/cluster/internal/timing"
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

const (
	reportMethod       peernet.Method[bool, Report] = "Report"
	testedReportMethod peernet.Method[bool, Report] = "TestedReport" // the first release lacks it
)

func (n *Node) serveReports() {
	n.askReport = reportMethod.Serve(n.network, func(bool) (Report, error) { return n.report(), nil })
	n.askTestedReport = testedReportMethod.Serve(n.network, func(bool) (Report, error) { return n.testedReport(), nil })
}

// Survey asks every member for its report, in the order of [Status.Members].
// It takes up to a second and a few round trips, whoever is silent, and two
// seconds more if a node cannot catch up with its leader.
func (n *Node) Survey() []Report {
	members := n.sortedMembers()
	reports := make([]Report, len(members))
	var asking sync.WaitGroup
	for i, m := range members {
		asking.Go(func() {
			r := n.reportOf(m.ID)
			if r.Leader != "" {
				r = n.testedReportOf(m.ID, r)
			}
			r.Member = n.describeMember(m)
			reports[i] = r
		})
	}
	asking.Wait()
	return reports
}

func (n *Node) reportOf(id identity.ID) Report {
	// No caller's context reaches a call: cancelling one closes a connection that reads share.
	ctx, cancel := context.WithTimeout(n.ctx, n.timeouts.Query())
	defer cancel()
	if id == n.id {
		return n.report()
	}
	r, err := n.askReport(ctx, id, true)
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return Report{Silence: "no answer"}
	case err != nil:
		return Report{Silence: err.Error()}
	}
	return r
}

// testedReportOf returns a report with its Readiness, or else the untested one.
func (n *Node) testedReportOf(id identity.ID, untested Report) Report {
	if id == n.id {
		return n.testedReport()
	}
	ctx, cancel := context.WithTimeout(n.ctx, readinessTimeout+n.timeouts.Query())
	defer cancel()
	r, err := n.askTestedReport(ctx, id, true)
	if err != nil {
		return untested
	}
	return r
}

// testedReport makes the test first, because an election may end during it.
func (n *Node) testedReport() Report {
	readiness := n.Readiness(n.ctx, timing.MinRead)
	r := n.report()
	r.Readiness = &readiness
	return r
}

func (n *Node) report() Report {
	ctx, cancel := context.WithTimeout(n.ctx, timing.MinRead/2)
	defer cancel()
	var r Report
	if stats, err := n.Stats(ctx); err == nil {
		stats.Subscriptions, r.Stats = nil, &stats
	}
	s := n.Status()
	r.Answered, r.Leader, r.Term, r.Epoch, r.Metrics = true, s.Leader, s.Term, s.Applied.Position.Epoch, n.Metrics()
	return r
}
