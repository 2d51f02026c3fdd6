// Package trial is one run from start to verdict.
package trial

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/quorlock/quorlock/jepsen/internal/check"
	"github.com/quorlock/quorlock/jepsen/internal/history"
	"github.com/quorlock/quorlock/jepsen/internal/nemesis"
	"github.com/quorlock/quorlock/jepsen/internal/report"
	"github.com/quorlock/quorlock/jepsen/internal/rig"
)

// Trial describes a run.
type Trial struct {
	history.Run
	Load     int    // copies of each workload in each client
	Dir      string // for its history, report and logs
	Binaries rig.Binaries
	Progress io.Writer
}

// Execute makes the run and judges it. If ctx ends first, it judges what there is.
func (t Trial) Execute(ctx context.Context) (check.Results, error) {
	if err := os.MkdirAll(t.Dir, 0o755); err != nil {
		return nil, err
	}
	path := filepath.Join(t.Dir, "history.jsonl")
	recorder, err := history.Create(path, t.Run)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(t.record(ctx, recorder), recorder.Close()); err != nil {
		return nil, fmt.Errorf("%w (the logs are in %s)", err, t.Dir)
	}
	results, err := Judge(path, t.Progress)
	if err == nil && results.Verdict() != check.Violation {
		err = os.RemoveAll(filepath.Join(t.Dir, "data"))
	}
	return results, err
}

func (t Trial) record(ctx context.Context, recorder *history.Recorder) error {
	fmt.Fprintf(t.Progress, "seed %d: %s; for %v\n", t.Seed, t.Setting(), t.Duration)
	r, err := rig.New(rig.Config{
		Run: t.Run, Load: t.Load, Dir: t.Dir, Binaries: t.Binaries, Recorder: recorder,
		Volumes: slices.ContainsFunc(t.Faults, nemesis.CutsPower),
	})
	if err != nil {
		return err
	}
	defer r.Close()
	var printing sync.Mutex
	onFault := func(f history.Fault) {
		printing.Lock()
		defer printing.Unlock()
		answered, unknown := recorder.Counts()
		if !f.Effective {
			f.Detail += " (no effect shown)"
		}
		fmt.Fprintf(t.Progress, "%6.1f s %6d answered %4d unknown  %s: %s\n",
			f.End.Seconds(), answered, unknown, f.Name, f.Detail)
	}

	crashed, err := nemesis.Bootstrap(ctx, r, onFault)
	if err == nil {
		err = r.Form(ctx)
	}
	switch {
	case err != nil && crashed && ctx.Err() == nil:
		r.ReportStuck(ctx, history.Resumed, err)
		return nil
	case err != nil:
		return err
	}
	if err := r.BeginWork(ctx); err != nil {
		return err
	}
	if err := nemesis.Run(ctx, r, onFault); err != nil {
		r.ReportStuck(ctx, history.Resumed, errors.Join(err, r.EndWork(ctx)))
		return nil
	}
	fmt.Fprintln(t.Progress, "the faults are over; waiting for the cluster to recover")
	r.AwaitRecovery(ctx)
	return nil
}

// Judge checks a saved history, writes its report beside it, and prints the verdicts.
func Judge(path string, out io.Writer) (check.Results, error) {
	h, err := history.Open(path)
	if err != nil {
		return nil, err
	}
	results := check.All(h)
	fmt.Fprintln(out)
	for _, r := range results {
		fmt.Fprintf(out, "%-12s  %s: %s\n", r.Verdict, r.Name, r.Summary)
		for _, o := range r.Witness {
			fmt.Fprintf(out, "%14s  %v\n", "", o)
		}
	}
	page := strings.TrimSuffix(path, ".jsonl") + ".html"
	if filepath.Base(path) == "history.jsonl" {
		page = filepath.Join(filepath.Dir(path), "report.html")
	}
	if err := report.Write(page, h, results); err != nil {
		return results, err
	}
	fmt.Fprintf(out, "\n%s: %s\n", strings.ToUpper(results.Verdict().String()), page)
	return results, nil
}
