// Package jepsen tests a cluster of real processes under faults. It is the
// body of cmd/jepsen, and docs/testing.md is its manual.
package jepsen

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/quorlock/quorlock/jepsen/internal/check"
	"github.com/quorlock/quorlock/jepsen/internal/mutants"
	"github.com/quorlock/quorlock/jepsen/internal/trial"
)

// errViolation means that a guarantee was broken. Any other error means that nothing was shown.
var errViolation = errors.New("a guarantee was broken")

// runTrial makes one run, and returns nil only if it passes.
func runTrial(ctx context.Context, o options, progress io.Writer) error {
	t := trial.Trial{Load: max(o.Load, 1), Progress: progress}
	var err error
	if t.Run, err = o.run(); err != nil {
		return err
	}
	if t.Dir, err = newFolder(o.Dir, fmt.Sprintf("seed%d", o.Seed)); err != nil {
		return err
	}
	if err := o.fitMachine(&t.Run, progress); err != nil {
		return err
	}
	scratch, err := os.MkdirTemp("", "quorlock-jepsen-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(scratch) }()
	t.Binaries, err = buildChildren(ctx, t.Run, scratch, progress)
	if err != nil {
		return err
	}
	return verdictError(t.Execute(ctx))
}

func newFolder(parent, name string) (string, error) {
	if err := os.MkdirAll(parent, 0o755); err != nil {
		return "", err
	}
	dir := filepath.Join(parent, time.Now().Format("20060102-150405-")+name)
	return dir, os.Mkdir(dir, 0o755)
}

// runMutants plants the named bugs, or all, one at a time, and returns nil only if each is caught.
func runMutants(ctx context.Context, names []string, dir string, progress io.Writer) error {
	_, err := choose("mutant", names, mutants.Names())
	if err == nil {
		dir, err = newFolder(dir, "mutants")
	}
	if err != nil {
		return err
	}
	return mutants.Run(ctx, names, dir, progress)
}

// recheck judges a saved history again, and writes its report beside it.
func recheck(path string, out io.Writer) error { return verdictError(trial.Judge(path, out)) }

func verdictError(results check.Results, err error) error {
	switch {
	case results.Verdict() == check.Violation:
		return errors.Join(errViolation, err)
	case err == nil && results.Verdict() == check.Inconclusive:
		return errors.New("the run is inconclusive, which is not a pass")
	default:
		return err
	}
}
