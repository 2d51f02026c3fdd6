// Package mutants shows that the tests can fail: it plants bugs, in builds of
// their own, and has the simulation, a run of real processes or a Go test find each.
package mutants

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/quorlock/quorlock/jepsen/internal/nemesis"
	"github.com/quorlock/quorlock/jepsen/internal/overlay"
	"github.com/quorlock/quorlock/jepsen/internal/volume"
)

// workspace is the source, and the folder for builds and evidence.
type workspace struct {
	tree overlay.Tree
	dir  string
}

// Run returns nil if the unchanged code passes and each named mutant is
// caught. With no names it takes all that this machine can run.
func Run(ctx context.Context, names []string, dir string, progress io.Writer) error {
	tree, err := overlay.Find(ctx)
	if err == nil {
		dir, err = filepath.Abs(dir)
	}
	if err != nil {
		return err
	}
	w, began, chosen := workspace{tree, dir}, time.Now(), choose(names, progress)
	for _, m := range chosen {
		if _, err := tree.Apply(ctx, m.edits); err != nil {
			return fmt.Errorf("mutant %s no longer fits the source: %w", m.name, err)
		}
	}
	var escaped []string
	for _, m := range append(controls(chosen), chosen...) {
		start := time.Now()
		evidence, err := w.try(ctx, m)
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

func choose(names []string, progress io.Writer) []mutant {
	return slices.DeleteFunc(slices.Clone(catalogue), func(m mutant) bool {
		if len(names) > 0 {
			return !slices.Contains(names, m.name)
		}
		if s, ok := m.detector.(scenario); !ok || !slices.ContainsFunc(s.faults, nemesis.CutsPower) {
			return false
		}
		err := volume.Available()
		if err != nil {
			fmt.Fprintf(progress, "leaving out %s, because power cannot be cut here: %v\n", m.name, err)
		}
		return err != nil
	})
}

// controls returns the unchanged code, to be put through all that the mutants are.
func controls(mutants []mutant) (controls []mutant) {
	for _, m := range mutants {
		name := "control-" + m.detector.kind()
		at := slices.IndexFunc(controls, func(c mutant) bool { return c.name == name })
		if at < 0 {
			controls = append(controls, mutant{name: name, detector: m.detector})
		} else {
			controls[at].detector = controls[at].detector.join(m.detector)
		}
	}
	return controls
}

func (w workspace) try(ctx context.Context, m mutant) (evidence string, err error) {
	binary := filepath.Join(w.dir, m.name+".bin")
	defer func() { _ = os.Remove(binary) }()
	if err := w.tree.Build(ctx, m.detector.program(), binary, m.edits); err != nil {
		return "", err
	}
	return m.detector.detect(ctx, w, m, binary)
}
