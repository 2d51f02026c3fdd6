// Package mutants shows that the tests can fail: it plants bugs, in builds of
// their own, and has the simulation or a run of real processes find each.
package mutants

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"time"

	"github.com/quorlock/quorlock/jepsen/internal/check"
	"github.com/quorlock/quorlock/jepsen/internal/history"
	"github.com/quorlock/quorlock/jepsen/internal/overlay"
	"github.com/quorlock/quorlock/jepsen/internal/rig"
	"github.com/quorlock/quorlock/jepsen/internal/trial"
)

const (
	// simulatedSeeds is how many a mutant may survive, and the control must.
	simulatedSeeds = 5000
	simulationTime = 5 * time.Minute
	// A real run cannot be replayed, so a mutant gets several short ones.
	realRuns    = 10
	realRunTime = 8 * time.Second
	realLease   = time.Second
	realLoad    = 3
)

type hunter struct {
	tree overlay.Tree
	dir  string
}

// Hunt returns nil if the unchanged code passes and each named mutant is caught.
func Hunt(ctx context.Context, names []string, dir string, progress io.Writer) error {
	tree, err := overlay.Find(ctx)
	if err == nil {
		dir, err = filepath.Abs(dir)
	}
	if err != nil {
		return err
	}
	h, began := hunter{tree, dir}, time.Now()
	chosen := slices.DeleteFunc(slices.Clone(catalogue), func(m mutant) bool { return !slices.Contains(names, m.name) })
	for _, m := range chosen {
		if _, err := tree.Apply(ctx, m.edits); err != nil {
			return fmt.Errorf("mutant %s no longer fits the source: %w", m.name, err)
		}
	}
	var escaped []string
	for _, m := range append(controls(chosen), chosen...) {
		start := time.Now()
		evidence, err := h.try(ctx, m)
		word, control := "caught", m.edits == nil
		switch {
		case ctx.Err() != nil:
			return ctx.Err()
		case control && evidence != "":
			return fmt.Errorf("the unchanged code fails, so a catch would prove nothing: %s", evidence)
		case control && err != nil:
			return fmt.Errorf("%s: %w", m.name, err)
		case control:
			word = "passed"
		case err != nil:
			word, evidence, escaped = "ERROR", err.Error(), append(escaped, m.name)
		case evidence == "":
			word, escaped = "ESCAPED", append(escaped, m.name)
		}
		fmt.Fprintf(progress, "%-7s %-26s %4.0f s  %s\n", word, m.name, time.Since(start).Seconds(), evidence)
	}
	fmt.Fprintf(progress, "\n%d of %d mutants caught in %v; the evidence is in %s\n",
		len(chosen)-len(escaped), len(chosen), time.Since(began).Round(time.Second), dir)
	if len(escaped) > 0 {
		return fmt.Errorf("not caught: %v", escaped)
	}
	return nil
}

// controls returns the unchanged code, to be put through all that the mutants are.
func controls(mutants []mutant) (controls []mutant) {
	var all scenario
	for _, m := range mutants {
		if m.real != nil {
			all.faults, all.workloads = append(all.faults, m.real.faults...), append(all.workloads, m.real.workloads...)
		} else if len(controls) == 0 {
			controls = append(controls, mutant{name: "control-simulated"})
		}
	}
	if slices.Sort(all.workloads); all.faults != nil {
		all.workloads = slices.Compact(all.workloads)
		controls = append(controls, mutant{name: "control-real", real: &all})
	}
	return controls
}

// try returns the violation that the mutant showed, or "" if it passed. A
// failure of any other kind is an error, and never a catch.
func (h hunter) try(ctx context.Context, m mutant) (evidence string, err error) {
	program, run := overlay.Simulation, h.simulate
	if m.real != nil {
		program, run = overlay.Runner, h.runProcesses
	}
	binary := filepath.Join(h.dir, m.name+".bin")
	defer func() { _ = os.Remove(binary) }()
	if err := h.tree.Build(ctx, program, binary, m.edits); err != nil {
		return "", err
	}
	return run(ctx, m, binary)
}

var simulatedViolation = regexp.MustCompile(`VIOLATION in (seed \d+: .*)`)

func (h hunter) simulate(ctx context.Context, m mutant, binary string) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, simulationTime)
	defer cancel()
	output, err := exec.CommandContext(ctx, binary, "-test.run", "^TestSimulation$", "-seeds", fmt.Sprint(simulatedSeeds)).CombinedOutput()
	log := filepath.Join(h.dir, m.name+".log")
	if err := os.WriteFile(log, output, 0o644); err != nil {
		return "", err
	}
	if found := simulatedViolation.FindSubmatch(output); found != nil {
		return "simulation, " + string(found[1]), nil
	} else if err != nil {
		return "", fmt.Errorf("the simulation gave no verdict (%w); see %s", errors.Join(err, ctx.Err()), log)
	}
	return "", nil
}

func (h hunter) runProcesses(ctx context.Context, m mutant, binary string) (string, error) {
	runs, duration := uint64(realRuns), realRunTime
	if m.edits == nil {
		runs, duration = 1, 4*realRunTime
	}
	var doubt error
	for seed := uint64(1); seed <= runs; seed++ {
		t := trial.Trial{
			Run: history.Run{
				Seed: seed, Nodes: 3, Duration: duration, Lease: realLease, Credentials: history.Tokens,
				Faults: m.real.faults, Workloads: m.real.workloads,
			},
			Load: realLoad, Dir: filepath.Join(h.dir, fmt.Sprintf("%s-%d", m.name, seed)),
			Binaries: rig.Binaries{Current: binary}, Progress: io.Discard,
		}
		results, err := t.Conduct(ctx)
		if err != nil {
			return "", err
		}
		for _, r := range results {
			// A cluster that does not recover has only timed out.
			if r.Verdict == check.Violation && r.Name != check.Recovery {
				return fmt.Sprintf("real processes, run %d: %s", seed, r.Summary), nil
			} else if r.Verdict != check.Pass {
				doubt = fmt.Errorf("%s: %s; see %s", r.Verdict, r.Summary, t.Dir)
			}
		}
	}
	return "", doubt
}
