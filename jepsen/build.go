package jepsen

import (
	"context"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"

	"github.com/quorlock/quorlock/jepsen/internal/child"
	"github.com/quorlock/quorlock/jepsen/internal/history"
	"github.com/quorlock/quorlock/jepsen/internal/nemesis"
	"github.com/quorlock/quorlock/jepsen/internal/overlay"
	"github.com/quorlock/quorlock/jepsen/internal/rig"
)

// buildChildren returns the programs of a run's nodes and clients. Those that
// must be built go into scratch, which is an absolute path.
func buildChildren(ctx context.Context, run history.Run, scratch string, progress io.Writer) (rig.Binaries, error) {
	var binaries rig.Binaries
	var edits []overlay.Edit
	var err error
	if slices.Contains(run.Faults, nemesis.WallClock) {
		fmt.Fprintln(progress, "building with wall clocks that can jump; the first time rebuilds the standard library")
		edits = child.WallClockEdits
		binaries.Current, err = buildCurrent(ctx, scratch, edits)
	} else {
		binaries.Current, err = os.Executable()
	}
	if err == nil && run.Upgrade {
		fmt.Fprintln(progress, "building the release")
		binaries.Released, err = buildReleased(ctx, scratch, edits)
	}
	return binaries, err
}

func buildCurrent(ctx context.Context, scratch string, edits []overlay.Edit) (string, error) {
	binary := filepath.Join(scratch, "current")
	tree, err := overlay.Find(ctx)
	if err == nil {
		err = tree.Build(ctx, overlay.Runner, binary, edits)
	}
	if err != nil {
		return "", fmt.Errorf("%w\nonly one fault needs this build; --without %s runs the others",
			err, nemesis.WallClock)
	}
	return binary, nil
}

func buildReleased(ctx context.Context, scratch string, edits []overlay.Edit) (string, error) {
	binary, source := filepath.Join(scratch, "released"), filepath.Join(scratch, "source")
	tree, err := overlay.Find(ctx)
	if err == nil {
		err = os.Mkdir(source, 0o755)
	}
	if err == nil {
		tree, err = tree.Release(ctx, source)
	}
	if err == nil {
		err = tree.Build(ctx, overlay.ReleasedRunner, binary, edits)
	}
	if err != nil {
		return "", fmt.Errorf("%w\nonly an upgrade needs this build; --upgrade=false runs without one", err)
	}
	return binary, nil
}
