// Package health is the one definition of whether a node serves and a cluster
// grants, and of the words for why not. The commands, the dashboard, /readyz and
// the metrics all show its verdicts.
package health

import (
	"fmt"
	"strings"
	"time"
)

// Condition is a verdict in one word.
type Condition string

// A node has any of these but Full. A cluster is OK, HoldingOff, Full or Leaderless.
const (
	OK          Condition = "ok"
	HoldingOff  Condition = "holding_off" // the leader waits for earlier leases to run out
	Full        Condition = "full"        // the state has reached its quota
	Behind      Condition = "behind"
	Leaderless  Condition = "leaderless"
	Unreachable Condition = "unreachable"
)

const (
	// BriefHoldOff is how much of a hold-off even a caller that will not wait sits out, as it does an election.
	BriefHoldOff = 2 * time.Second
	// MaxLag is the lag beyond which a node is behind: seconds of full load.
	// The QuorlockFollowerLagging alert has the same figure.
	MaxLag = 1000
)

// Readiness is cluster.Readiness, for packages that must not link Raft.
type Readiness struct {
	Problem    string        `json:"problem,omitempty"`
	Behind     bool          `json:"behind,omitempty"`
	HoldingOff bool          `json:"holding_off,omitempty"`
	HoldOff    time.Duration `json:"hold_off_ns,omitempty"`
}

// OfFailedRead returns the readiness of a node of the first release, which tells it only in a read's error.
func OfFailedRead(message string) Readiness {
	return Readiness{
		Problem:    "cannot read: " + message,
		Behind:     strings.Contains(message, "is still catching up"),
		HoldingOff: strings.Contains(message, "waits for earlier leases to run out"),
	}
}

// Report is what is known of one member.
type Report struct {
	ID      string
	Silence string // why it has not answered; if set, the rest is zero

	Leader    string // whom it takes for that, which may have just died
	Term      uint64
	Readiness *Readiness // nil if it was not tested
	Lag       uint64     // committed entries that it has yet to apply, if known
	Full      bool       // it leads, and its state has reached the quota
}

// Verdict is a condition and its cause.
type Verdict struct {
	Condition Condition
	Reason    string        // empty if OK
	HoldOff   time.Duration // what is left of one, if the leader says
}

// Of judges a node by its own test.
func Of(r Readiness) Verdict {
	switch {
	case r.HoldingOff:
		return Verdict{HoldingOff, HoldOffReason(r.HoldOff), r.HoldOff}
	case r.Behind:
		return Verdict{Condition: Behind, Reason: r.Problem}
	case r.Problem != "":
		return Verdict{Condition: Leaderless, Reason: r.Problem}
	}
	return Verdict{Condition: OK}
}

// HoldOffReason puts a hold-off into words. They name no node and no address, so anyone may be told.
func HoldOffReason(left time.Duration) string {
	const reason = "the leader grants nothing until leases from before a failover or a recovery have run out"
	if left <= 0 {
		return reason
	}
	return fmt.Sprintf("%s, in %v", reason, (left + time.Second - 1).Truncate(time.Second))
}

// Cluster is the verdict on a cluster and on each of its members.
type Cluster struct {
	Verdict
	Leader string    // one that has been shown to have a quorum
	Nodes  []Verdict // in the order of the reports
}

// Judge takes a report for every member.
func Judge(reports []Report) Cluster {
	c := Cluster{Verdict: Verdict{Condition: OK}}
	witness := bestWitness(reports)
	switch {
	case witness == nil:
		c.Verdict = Verdict{Condition: Leaderless, Reason: leaderlessReason(reports)}
	case witness.Readiness.HoldingOff:
		c.Leader, c.Verdict = witness.Leader, Of(*witness.Readiness)
	default:
		c.Leader = witness.Leader
	}
	for _, r := range reports {
		c.Nodes = append(c.Nodes, c.judgeNode(r))
	}
	for _, r := range reports {
		if r.Full && r.ID == c.Leader && c.Condition == OK {
			c.Condition = Full
			c.Reason = "the state has reached its quota, so nothing new is granted; " +
				"release locks, delete values or raise --max-state-bytes"
		}
	}
	return c
}

// bestWitness returns the report of the latest term whose test reached a leader
// with a quorum, the leader's own if possible, or nil.
func bestWitness(reports []Report) (best *Report) {
	for i := range reports {
		r := &reports[i]
		if r.Readiness == nil || r.Leader == "" || Of(*r.Readiness).Condition == Leaderless {
			continue
		}
		if best == nil || r.Term > best.Term || (r.Term == best.Term && r.ID == r.Leader) {
			best = r
		}
	}
	return best
}

func leaderlessReason(reports []Report) string {
	reached := 0
	for _, r := range reports {
		if r.Silence == "" {
			reached++
		}
	}
	if len(reports) == 0 {
		return "no leader: the node has not joined a cluster yet; see its log"
	}
	return fmt.Sprintf("no leader: reached %d of %d nodes; a majority must run and reach each other", reached,
		len(reports))
}

func (c Cluster) judgeNode(r Report) Verdict {
	v := c.Verdict // one that was not tested fares as its leader does
	switch {
	case r.Silence != "":
		return Verdict{Condition: Unreachable, Reason: r.Silence}
	case r.Readiness != nil:
		v = Of(*r.Readiness)
	}
	switch {
	case r.Readiness != nil && v.Condition == Leaderless:
		return v
	case r.Leader == "":
		return Verdict{Condition: Leaderless, Reason: "knows of no leader"}
	case r.Leader != c.Leader:
		return Verdict{Condition: Leaderless, Reason: "takes " + r.Leader + " for the leader, which has no quorum"}
	case v.Condition == OK && r.Lag > MaxLag:
		return Verdict{Condition: Behind, Reason: fmt.Sprintf("has %d log entries to apply", r.Lag)}
	}
	return v
}
