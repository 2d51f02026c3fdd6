package main

import (
	"fmt"
	"strconv"
	"strings"
	"time"
)

// fleetOutcome is what one case measured.
type fleetOutcome struct {
	size   int
	served []time.Duration // from the fault, in rising order; a client that was never served has none

	lostByClients, lostByCluster int
	unanswered                   bool // the cluster could not be asked, so lostByCluster means nothing

	// Both count from the fault: until the last cycle was over, and until a TTL after that.
	cpuUntilServed, cpuUntilEnd cpuUse
}

type cpuUse struct{ nodes, workers time.Duration }

func (o *fleetOutcome) allServed() bool { return len(o.served) == o.size }

func (o *fleetOutcome) keptHolds() bool {
	return o.lostByClients == 0 && o.lostByCluster == 0 && !o.unanswered
}

// until tells how long it took to serve n clients.
func (o *fleetOutcome) until(n int) string {
	if n > len(o.served) {
		return "never"
	}
	return short(o.served[n-1])
}

// against returns Quorlock's lead in serving all, and its aim. etcd is nil if it did not run.
func (o *fleetOutcome) against(etcd *fleetOutcome, f fault) (lead, aim string) {
	aim, met := "all served", o.allServed()
	if f != allRestarted {
		aim, met = "none lost, "+aim, met && o.keptHolds()
	}
	if etcd != nil {
		aim += " sooner"
	}
	if etcd != nil && o.allServed() {
		ours, theirs, bound := o.served[o.size-1], serveWithin, "over "
		if etcd.allServed() {
			theirs, bound = etcd.served[etcd.size-1], ""
		}
		lead = bound + number(float64(theirs)/float64(ours)) + " ×"
		met = met && ours < theirs
	}
	if !met {
		aim += ", missed"
	}
	return lead, aim
}

func fleetHeader(size int) string {
	return fmt.Sprintf("\n| Fleet of %d | First served | Half | All | Never served | Holds lost, by the clients "+
		"| By the cluster | Nodes' CPU seconds (and with a TTL more) | Workers' | Quorlock's lead | Aim |\n"+
		"|---|--:|--:|--:|--:|--:|--:|--:|--:|--:|---|\n", size)
}

// fleetRow writes a line of Markdown.
func fleetRow(c fleetCase, o, baseline *fleetOutcome) string {
	var lead, aim string
	if c.product == productQuorlock {
		lead, aim = o.against(baseline, c.fault)
	}
	byCluster := strconv.Itoa(o.lostByCluster)
	if o.unanswered {
		byCluster = "no answer"
	}
	cpu := func(untilServed, untilEnd time.Duration) string {
		return fmt.Sprintf("%.2f (%.2f)", untilServed.Seconds(), untilEnd.Seconds())
	}
	cells := []string{
		c.String(), o.until(1), o.until((o.size + 1) / 2), o.until(o.size), strconv.Itoa(o.size - len(o.served)),
		strconv.Itoa(o.lostByClients), byCluster,
		cpu(o.cpuUntilServed.nodes, o.cpuUntilEnd.nodes), cpu(o.cpuUntilServed.workers, o.cpuUntilEnd.workers),
		lead, aim,
	}
	return "| " + strings.Join(cells, " | ") + " |\n"
}
