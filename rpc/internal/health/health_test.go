package health

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestJudge(t *testing.T) {
	ready := &Readiness{}
	cutOff := &Readiness{Problem: "has no answer from leader a"}
	behind := &Readiness{Problem: "is still catching up", Behind: true}
	holdingOff := func(left time.Duration) *Readiness {
		return &Readiness{Problem: "waits", HoldingOff: true, HoldOff: left}
	}
	follows := func(id, leader string, r *Readiness) Report {
		return Report{ID: id, Leader: leader, Term: 2, Readiness: r}
	}
	silent := func(id string) Report { return Report{ID: id, Silence: "connection refused"} }

	for name, test := range map[string]struct {
		reports []Report
		leader  string
		cluster Condition
		reason  string
		nodes   []Condition
	}{
		"a minority is in trouble": {
			[]Report{follows("a", "a", ready), follows("b", "a", behind), silent("c")},
			"a", OK, "", []Condition{OK, Behind, Unreachable},
		},
		"a leader without a quorum is none": {
			[]Report{follows("a", "a", cutOff), silent("b"), silent("c")},
			"", Leaderless, "reached 1 of 3", []Condition{Leaderless, Unreachable, Unreachable},
		},
		"a follower vouches for a leader that is out of reach": {
			[]Report{silent("a"), follows("b", "a", ready), silent("c")},
			"a", OK, "", []Condition{Unreachable, OK, Unreachable},
		},
		"the later term wins over a recent success": {
			[]Report{{ID: "a", Leader: "a", Term: 1, Readiness: ready}, follows("b", "b", ready), follows("c", "b", ready)},
			"b", OK, "", []Condition{Leaderless, OK, OK},
		},
		"the leader knows its hold-off best, and an untested node shares it": {
			[]Report{follows("a", "b", holdingOff(0)), follows("b", "b", holdingOff(58500*time.Millisecond)),
				follows("c", "b", nil)},
			"b", HoldingOff, "in 59s", []Condition{HoldingOff, HoldingOff, HoldingOff},
		},
		"an untested node's word is no proof": {
			[]Report{follows("a", "a", nil), follows("b", "a", cutOff), follows("c", "", nil)},
			"", Leaderless, "reached 3 of 3", []Condition{Leaderless, Leaderless, Leaderless},
		},
		"lag counts without a test": {
			[]Report{follows("a", "a", ready), {ID: "b", Leader: "a", Lag: MaxLag}, {ID: "c", Leader: "a", Lag: MaxLag + 1}},
			"a", OK, "", []Condition{OK, OK, Behind},
		},
		"a full cluster's nodes still serve": {
			[]Report{{ID: "a", Leader: "a", Readiness: ready, Full: true}, follows("b", "a", nil)},
			"a", Full, "--max-state-bytes", []Condition{OK, OK},
		},
		"no members": {nil, "", Leaderless, "has not joined", nil},
	} {
		t.Run(name, func(t *testing.T) {
			c := Judge(test.reports)
			require.Equal(t, test.leader, c.Leader)
			require.Equal(t, test.cluster, c.Condition)
			require.Contains(t, c.Reason, test.reason)
			var nodes []Condition
			for _, v := range c.Nodes {
				nodes = append(nodes, v.Condition)
				require.Equal(t, v.Condition == OK, v.Reason == "", "%+v", v)
			}
			require.Equal(t, test.nodes, nodes)
		})
	}
}

func TestTheErrorsOfTheFirstRelease(t *testing.T) {
	for message, want := range map[string]Condition{
		"node n2 has no answer from leader n1: the leader is new, and waits for earlier leases to run out": HoldingOff,
		"node n2 is still catching up": Behind,
		"node n2 knows of no leader":   Leaderless,
	} {
		require.Equal(t, want, Of(OfFailedRead(message)).Condition, message)
	}
}
