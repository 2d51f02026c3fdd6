package jepsen

import (
	"bytes"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/jepsen/internal/child"
	"github.com/quorlock/quorlock/jepsen/internal/history"
	"github.com/quorlock/quorlock/jepsen/internal/nemesis"
)

func TestMain(m *testing.M) {
	child.Main()
	os.Exit(m.Run())
}

func TestShortRun(t *testing.T) {
	if testing.Short() {
		t.Skip("starts real processes")
	}
	if runtime.GOOS != "linux" {
		t.Skip("fault runs need Linux")
	}
	dir := t.TempDir()
	var progress strings.Builder
	err := runTrial(t.Context(), options{
		Seed: 2, Duration: 8 * time.Second, Nodes: 3, Dir: dir,
		Faults: []string{"kill-leader", "cut-leader-with-clients", "pause-clients", "drop-replies"},
	}, &progress)
	require.NoError(t, err, progress.String())

	paths, _ := filepath.Glob(filepath.Join(dir, "*", "history.jsonl"))
	require.Len(t, paths, 1)
	var again strings.Builder
	require.NoError(t, recheck(paths[0], &again))
	require.True(t, strings.HasSuffix(progress.String(), again.String()), "a saved history gets the same verdicts")

	saved, err := os.ReadFile(paths[0])
	require.NoError(t, err)
	check := func(name string, content []byte) error {
		path := filepath.Join(dir, name+".jsonl")
		require.NoError(t, os.WriteFile(path, content, 0o600))
		return recheck(path, io.Discard)
	}
	grant := regexp.MustCompile(`(?m)^.*"Hold":.*\n`).Find(saved)
	require.ErrorIs(t, check("granted-twice", append(bytes.Clone(saved), grant...)), errViolation)
	page, err := os.ReadFile(filepath.Join(dir, "granted-twice.html"))
	require.NoError(t, err)
	require.Contains(t, string(page), "Broken: Tokens rise")

	half := saved[:bytes.LastIndexByte(saved[:len(saved)/2], '\n')+1]
	require.ErrorContains(t, check("cut-short", half), "inconclusive")
	require.ErrorContains(t, check("torn", half[:len(half)-5]), "is not a history")
	require.ErrorContains(t, check("empty", nil), "is not a history")
}

func TestBadOptionsAreRefused(t *testing.T) {
	for want, o := range map[string]options{
		"3 or 5 nodes":         {Nodes: 4, Duration: time.Second},
		"must be positive":     {Nodes: 3},
		`or none, not "keys"`:  {Nodes: 3, Duration: time.Second, Credentials: "keys"},
		"needs a fault":        {Nodes: 3, Duration: time.Second, Without: nemesis.Names()},
		`no fault "flood"`:     {Nodes: 3, Duration: time.Second, Faults: []string{"flood"}},
		`no workload "banker"`: {Nodes: 5, Duration: time.Second, Workloads: []string{"banker"}},
	} {
		require.ErrorContains(t, runTrial(t.Context(), o, io.Discard), want)
	}
}

func TestTheSeedDecidesWhatFlagsDoNot(t *testing.T) {
	for seed, want := range map[uint64]string{
		2:   "3 nodes, a lease of 300ms, tokens",
		105: "3 nodes, a lease of 1s, certificates, round trips of 30ms, upgraded from the release",
	} {
		require.Equal(t, want, options{Seed: seed, Nodes: 3}.settings().Setting())
	}
	plain := options{
		Seed: 105, Nodes: 3, Lease: time.Minute, Credentials: history.Unsecured,
		Distance: new(time.Duration), Upgrade: new(false),
	}
	require.Equal(t, "3 nodes, a lease of 1m0s", plain.settings().Setting())
}
