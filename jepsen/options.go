package jepsen

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/quorlock/quorlock/cluster/term"
	"github.com/quorlock/quorlock/jepsen/internal/history"
	"github.com/quorlock/quorlock/jepsen/internal/nemesis"
	"github.com/quorlock/quorlock/jepsen/internal/volume"
	"github.com/quorlock/quorlock/jepsen/internal/workload"
)

// options describes a run. The seed decides the settings that are nil or empty.
type options struct {
	Seed      uint64
	Duration  time.Duration
	Nodes     int      // 3 or 5
	Faults    []string // empty: all that the run can take
	Workloads []string // empty: all
	Without   []string // faults and workloads to leave out
	Load      int      // copies of each workload in each client; zero: one
	Fleet     int      // clients in a fleet; zero: defaultFleet
	Dir       string   // the run makes its own folder in this

	Lease       time.Duration
	Credentials history.Credentials
	Distance    *time.Duration
	Upgrade     *bool
}

const (
	// longLease outlasts an election, which leaves the fence alone to keep two leaders apart.
	longLease = time.Second
	// farDistance is the round trip between neighbouring regions.
	farDistance  = 30 * time.Millisecond
	defaultFleet = 300
)

// settings gives each setting a prime of its own, so that consecutive seeds go through every combination.
func (o options) settings() history.Run {
	run := history.Run{
		Seed: o.Seed, Nodes: o.Nodes, Duration: o.Duration, Fleet: cmp.Or(o.Fleet, defaultFleet),
		Lease: term.DefaultLease, Credentials: history.Tokens, Upgrade: o.Seed%7 == 0,
	}
	if o.Seed%2 == 1 {
		run.Lease = longLease
	}
	if o.Seed%3 == 0 {
		run.Credentials = history.Certificates
	}
	if o.Seed%5 == 0 {
		run.Distance = farDistance
	}
	run.Lease, run.Credentials = cmp.Or(o.Lease, run.Lease), cmp.Or(o.Credentials, run.Credentials)
	run.Distance, run.Upgrade = *cmp.Or(o.Distance, &run.Distance), *cmp.Or(o.Upgrade, &run.Upgrade)
	return run
}

func (o options) run() (history.Run, error) {
	run := o.settings()
	switch {
	case o.Nodes != 3 && o.Nodes != 5:
		return run, fmt.Errorf("a run has 3 or 5 nodes, not %d", o.Nodes)
	case o.Duration <= 0 || o.Lease < 0 || o.Load < 0 || o.Fleet < 0 || run.Distance < 0:
		return run, errors.New("the duration, lease, load, fleet and distance must be positive")
	case !slices.Contains([]history.Credentials{history.Tokens, history.Certificates, history.Unsecured},
		run.Credentials):
		return run, fmt.Errorf("credentials are tokens, certificates or none, not %q", run.Credentials)
	}
	faults, err1 := choose("fault", o.Faults, nemesis.Names())
	workloads, err2 := choose("workload", o.Workloads, workload.Names())
	_, err3 := choose("fault or workload", o.Without, append(nemesis.Names(), workload.Names()...))
	if err := errors.Join(err1, err2, err3); err != nil {
		return run, err
	}
	leftOut := func(name string) bool { return slices.Contains(o.Without, name) }
	run.Faults, run.Workloads = slices.DeleteFunc(faults, leftOut), slices.DeleteFunc(workloads, leftOut)
	if len(run.Faults) == 0 || len(run.Workloads) == 0 {
		return run, errors.New("a run needs a fault and a workload")
	}
	return run, nil
}

// fitMachine leaves out the faults that cut power if this machine cannot, unless they were asked for by name.
func (o options) fitMachine(run *history.Run, progress io.Writer) error {
	if !slices.ContainsFunc(run.Faults, nemesis.CutsPower) {
		return nil
	}
	err := volume.Available()
	switch {
	case err == nil:
		return nil
	case len(o.Faults) > 0:
		return fmt.Errorf("cannot cut power here: %w", err)
	}
	fmt.Fprintf(progress, "leaving out power loss: %v\n", err)
	run.Faults = slices.DeleteFunc(run.Faults, nemesis.CutsPower)
	if len(run.Faults) == 0 {
		return errors.New("no other fault is left")
	}
	return nil
}

func choose(what string, chosen, all []string) ([]string, error) {
	for _, name := range chosen {
		if !slices.Contains(all, name) {
			return nil, fmt.Errorf("there is no %s %q; choose from %s", what, name, strings.Join(all, ", "))
		}
	}
	return slices.DeleteFunc(all, func(name string) bool {
		return len(chosen) > 0 && !slices.Contains(chosen, name)
	}), nil
}
