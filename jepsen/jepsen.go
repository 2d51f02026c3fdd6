// Package jepsen tests a cluster of real processes under faults. It is the
// body of cmd/jepsen, and docs/testing.md is its manual.
package jepsen

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/quorlock/quorlock/cluster/term"
	"github.com/quorlock/quorlock/jepsen/internal/check"
	"github.com/quorlock/quorlock/jepsen/internal/child"
	"github.com/quorlock/quorlock/jepsen/internal/history"
	"github.com/quorlock/quorlock/jepsen/internal/mutants"
	"github.com/quorlock/quorlock/jepsen/internal/nemesis"
	"github.com/quorlock/quorlock/jepsen/internal/overlay"
	"github.com/quorlock/quorlock/jepsen/internal/trial"
	"github.com/quorlock/quorlock/jepsen/internal/workload"
)

// errViolation means that a guarantee was broken. Any other error means that nothing was shown.
var errViolation = errors.New("a guarantee was broken")

// options describes a run.
type options struct {
	Seed      uint64
	Duration  time.Duration
	Nodes     int           // 3 or 5
	Lease     time.Duration // zero: the default for an even seed, and 1 s for an odd one
	Faults    []string      // empty: all
	Workloads []string      // empty: all
	Without   []string      // faults and workloads to leave out
	Load      int           // copies of each workload in each client; zero: one
	Dir       string        // the run makes its own folder in this
}

// longLease outlasts an election, which leaves the fence alone to keep two leaders apart.
const longLease = time.Second

func (o options) run() (run history.Run, err error) {
	switch {
	case o.Nodes != 3 && o.Nodes != 5:
		return run, fmt.Errorf("a run has 3 or 5 nodes, not %d", o.Nodes)
	case o.Duration <= 0 || o.Lease < 0 || o.Load < 0:
		return run, errors.New("the duration, lease and load must be positive")
	}
	run = history.Run{Seed: o.Seed, Nodes: o.Nodes, Duration: o.Duration}
	run.Lease = cmp.Or(o.Lease, [...]time.Duration{term.DefaultLease, longLease}[o.Seed%2])
	faults, err1 := choose("fault", o.Faults, nemesis.Names())
	workloads, err2 := choose("workload", o.Workloads, workload.Names())
	_, err3 := choose("fault or workload", o.Without, append(nemesis.Names(), workload.Names()...))
	leftOut := func(name string) bool { return slices.Contains(o.Without, name) }
	run.Faults, run.Workloads = slices.DeleteFunc(faults, leftOut), slices.DeleteFunc(workloads, leftOut)
	if err = errors.Join(err1, err2, err3); err == nil && (len(run.Faults) == 0 || len(run.Workloads) == 0) {
		err = errors.New("a run needs a fault and a workload")
	}
	return run, err
}

func choose(what string, chosen, all []string) ([]string, error) {
	for _, name := range chosen {
		if !slices.Contains(all, name) {
			return nil, fmt.Errorf("there is no %s %q; choose from %s", what, name, strings.Join(all, ", "))
		}
	}
	return slices.DeleteFunc(all, func(name string) bool { return len(chosen) > 0 && !slices.Contains(chosen, name) }), nil
}

// conduct makes one run, and returns nil only if it passes.
func conduct(ctx context.Context, o options, progress io.Writer) error {
	t := trial.Trial{Load: max(o.Load, 1), Progress: progress}
	var err error
	if t.Run, err = o.run(); err != nil {
		return err
	}
	if t.Dir, err = newFolder(o.Dir, fmt.Sprintf("seed%d", o.Seed)); err != nil {
		return err
	}
	if slices.Contains(t.Faults, nemesis.WallClock) {
		fmt.Fprintln(progress, "building nodes and clients whose wall clocks can jump; the first time rebuilds the standard library")
		t.Binary, err = buildShiftable(ctx, t.Dir)
		defer func() { _ = os.Remove(t.Binary) }()
	} else {
		t.Binary, err = os.Executable()
	}
	if err != nil {
		return err
	}
	return judgement(t.Conduct(ctx))
}

func buildShiftable(ctx context.Context, dir string) (binary string, err error) {
	tree, err := overlay.Find(ctx)
	if err == nil {
		binary, err = filepath.Abs(filepath.Join(dir, "child"))
	}
	if err == nil {
		err = tree.Build(ctx, overlay.Runner, binary, child.WallClockEdits)
	}
	if err != nil {
		return "", fmt.Errorf("%w\nonly one fault needs this build; --without %s runs the others", err, nemesis.WallClock)
	}
	return binary, nil
}

func newFolder(parent, name string) (string, error) {
	if err := os.MkdirAll(parent, 0o755); err != nil {
		return "", err
	}
	dir := filepath.Join(parent, time.Now().Format("20060102-150405-")+name)
	return dir, os.Mkdir(dir, 0o755)
}

// huntMutants plants the named bugs, or all, one at a time, and returns nil only if each is caught.
func huntMutants(ctx context.Context, names []string, dir string, progress io.Writer) error {
	names, err := choose("mutant", names, mutants.Names())
	if err == nil {
		dir, err = newFolder(dir, "mutants")
	}
	if err != nil {
		return err
	}
	return mutants.Hunt(ctx, names, dir, progress)
}

// recheck judges a saved history again, and writes its report beside it.
func recheck(path string, out io.Writer) error { return judgement(trial.Judge(path, out)) }

func judgement(results check.Results, err error) error {
	switch {
	case results.Verdict() == check.Violation:
		return errors.Join(errViolation, err)
	case err == nil && results.Verdict() == check.Inconclusive:
		return errors.New("the run is inconclusive, which is not a pass")
	default:
		return err
	}
}
