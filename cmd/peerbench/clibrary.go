package main

import (
	"context"
	_ "embed"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

//go:embed c/cycles.c
var cyclesSource []byte

// cProgram is a cluster's client that is written in C, and times itself.
type cProgram struct {
	quorlock
	path string
}

// buildCProgram links against the library in a folder that "make lib" has filled.
func buildCProgram(ctx context.Context, s site, library string, cluster quorlock) (cProgram, error) {
	p := cProgram{cluster, filepath.Join(s.dir, "cycles")}
	compiler, err := exec.LookPath("cc")
	if err != nil {
		return p, notInstalled("gcc")
	}
	if _, err := os.Stat(filepath.Join(library, "libquorlock.so")); err != nil {
		return p, unavailable(`--library names no folder from "make lib"`)
	}
	library, err = filepath.Abs(library)
	if err := errors.Join(err, os.WriteFile(p.path+".c", cyclesSource, 0o600)); err != nil {
		return p, err
	}
	_, err = output(exec.CommandContext(ctx, compiler, "-O2", "-o", p.path, p.path+".c",
		"-I", library, "-L", library, "-Xlinker", "-rpath="+library, "-lquorlock"))
	return p, err
}

func (cProgram) label() string     { return "Quorlock, shared memory, from C" }
func (cProgram) guarantee() string { return "fast" }

// cThroughput is [throughput] for the one thread of a [cProgram].
type cThroughput struct{}

func (cThroughput) timed() bool { return false }

func (cThroughput) prepare(ctx context.Context, s system) (turn, func(), error) {
	p := s.(cProgram)
	nanoseconds := func(d time.Duration) string { return strconv.FormatInt(d.Nanoseconds(), 10) }
	return func(length time.Duration, _ *histogram) (float64, error) {
		cmd := exec.CommandContext(ctx, p.path, strings.Join(p.addrs, ","), nanoseconds(length/5), nanoseconds(length))
		cmd.Env = append(cmd.Environ(), "PEERBENCH_TOKEN="+p.auth.Token)
		printed, err := output(cmd)
		if err != nil {
			return 0, err
		}
		cycles, err := strconv.Atoi(printed)
		return float64(cycles) / length.Seconds(), err
	}, nil, nil
}
