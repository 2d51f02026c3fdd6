package mutants

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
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
	testTime       = 5 * time.Minute
	// A real run cannot be replayed, so a mutant gets several short ones.
	realRuns    = 10
	realRunTime = 8 * time.Second
	realLease   = time.Second
	realLoad    = 3
)

// detector is a test that should catch a mutant.
type detector interface {
	// kind is the same for detectors that run the same program.
	kind() string
	// join returns a detector that does the work of this one and of another of its kind.
	join(detector) detector
	program() overlay.Program
	// detect returns the violation that the built program showed, or "" if it
	// passed. A failure of any other kind is an error, and never a catch.
	detect(ctx context.Context, w workspace, m mutant, binary string) (evidence string, err error)
}

func union(a, b list) list {
	return slices.Compact(slices.Sorted(slices.Values(slices.Concat(a, b))))
}

// runTests runs a package's test binary in its folder, and returns the output, which it also saves at log.
func (w workspace) runTests(ctx context.Context, pkg, binary, log string, args ...string) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, testTime)
	defer cancel()
	cmd := exec.CommandContext(ctx, binary, args...)
	cmd.Dir = filepath.Join(string(w.tree), pkg)
	output, err := cmd.CombinedOutput()
	return output, errors.Join(err, ctx.Err(), os.WriteFile(log, output, 0o644))
}

// simulation looks for a mutant in the first seeds of package sim.
type simulation struct{}

const simulationPackage = "jepsen/sim"

var simulatedViolation = regexp.MustCompile(`VIOLATION in (seed \d+: .*)`)

func (simulation) kind() string             { return "simulated" }
func (s simulation) join(detector) detector { return s }
func (simulation) program() overlay.Program { return overlay.Tests(simulationPackage) }

func (simulation) detect(ctx context.Context, w workspace, m mutant, binary string) (string, error) {
	log := filepath.Join(w.dir, m.name+".log")
	output, err := w.runTests(ctx, simulationPackage, binary, log,
		"-test.run", "^TestSimulation$", "-seeds", fmt.Sprint(simulatedSeeds))
	if found := simulatedViolation.FindSubmatch(output); found != nil {
		return "simulation, " + string(found[1]), nil
	} else if err != nil {
		return "", fmt.Errorf("the simulation gave no verdict (%w); see %s", err, log)
	}
	return "", nil
}

// goTests looks for a mutant with some of a package's own tests.
type goTests struct {
	pkg   string
	names list
}

func (g goTests) kind() string { return strings.ReplaceAll(g.pkg, "/", "-") }
func (g goTests) join(other detector) detector {
	return goTests{g.pkg, union(g.names, other.(goTests).names)}
}
func (g goTests) program() overlay.Program { return overlay.Tests(g.pkg) }

func (g goTests) detect(ctx context.Context, w workspace, m mutant, binary string) (string, error) {
	log := filepath.Join(w.dir, m.name+".log")
	output, err := w.runTests(ctx, g.pkg, binary, log, "-test.v", "-test.run", "^("+strings.Join(g.names, "|")+")$")
	evidence, doubt := g.judge(output)
	if evidence == "" && (doubt != nil || err != nil) {
		return "", fmt.Errorf("%w; see %s", errors.Join(doubt, err), log)
	}
	return evidence, nil
}

// judge takes only a failed assertion for a catch, and only tests that ran to their end for a pass.
func (g goTests) judge(output []byte) (evidence string, err error) {
	has := func(start string) bool { return bytes.Contains(output, []byte("\n"+start)) }
	// A test under synctest that fails an assertion also panics, over the goroutines that it leaves.
	asserted := bytes.Contains(output, []byte("Error Trace:"))
	if !asserted && (has("panic: ") || has("fatal error: ")) {
		return "", errors.New("the tests crashed")
	}
	for _, name := range g.names {
		switch {
		case has("--- FAIL: " + name + " "):
			return g.pkg + ", " + name, nil
		case !has("--- PASS: " + name + " "):
			return "", fmt.Errorf("%s gave no verdict", name)
		}
	}
	return "", nil
}

// scenario looks for a mutant with real processes, in the part of a run that bears on one bug.
type scenario struct{ faults, workloads list }

func (scenario) kind() string             { return "real" }
func (scenario) program() overlay.Program { return overlay.Runner }

func (s scenario) join(other detector) detector {
	o := other.(scenario)
	return scenario{union(s.faults, o.faults), union(s.workloads, o.workloads)}
}

func (s scenario) detect(ctx context.Context, w workspace, m mutant, binary string) (string, error) {
	runs, duration := uint64(realRuns), realRunTime
	if m.edits == nil {
		runs, duration = 1, 4*realRunTime
	}
	var doubt error
	for seed := uint64(1); seed <= runs; seed++ {
		t := trial.Trial{
			Run: history.Run{
				Seed: seed, Nodes: 3, Duration: duration, Lease: realLease, Credentials: history.Tokens,
				Faults: s.faults, Workloads: s.workloads,
			},
			Load: realLoad, Dir: filepath.Join(w.dir, fmt.Sprintf("%s-%d", m.name, seed)),
			Binaries: rig.Binaries{Current: binary}, Progress: io.Discard,
		}
		results, err := t.Execute(ctx)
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
