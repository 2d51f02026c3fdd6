package main

import (
	"strings"
	"testing"
	"time"
)

func TestFleetRow(t *testing.T) {
	const ms = time.Millisecond
	served := func(times ...time.Duration) *fleetOutcome { return &fleetOutcome{size: 3, served: times} }
	quick, slow := served(10*ms, 20*ms, 30*ms), served(20*ms, 40*ms, 60*ms)
	for _, c := range []struct {
		name          string
		ours, etcd    *fleetOutcome
		figures, ends string
	}{
		{"sooner", quick, slow, "10 ms | 20 ms | 30 ms | 0 | 0 | 0", "2 × | none lost, all served sooner"},
		{"later", slow, quick, "20 ms | 40 ms | 60 ms | 0 | 0 | 0", "0.5 × | none lost, all served sooner, missed"},
		{"without etcd", quick, nil, "30 ms | 0 | 0 | 0", " | none lost, all served"},
		{"etcd left some unserved", quick, served(ms),
			"30 ms | 0 | 0 | 0", "over 3,000 × | none lost, all served sooner"},
		{"half is of the whole fleet", served(ms), slow, "1 ms | never | never | 2 | 0 | 0", "missed"},
		{"none served", served(), nil, "never | never | never | 3 | 0 | 0", "missed"},
		{"a client lost its hold", &fleetOutcome{size: 3, served: quick.served, lostByClients: 1}, slow,
			"0 | 1 | 0", "missed"},
		{"the cluster lost one", &fleetOutcome{size: 3, served: quick.served, lostByCluster: 1}, slow,
			"0 | 0 | 1", "missed"},
		{"it did not say", &fleetOutcome{size: 3, served: quick.served, unanswered: true}, slow,
			"0 | no answer", "missed"},
	} {
		row := fleetRow(fleetCase{productQuorlock, tokens, leaderKilled}, c.ours, c.etcd)
		if !strings.Contains(row, "| "+c.figures+" |") || !strings.HasSuffix(row, c.ends+" |\n") {
			t.Errorf("%s: got %q, want the figures %q and the ending %q", c.name, row, c.figures, c.ends)
		}
	}
}
