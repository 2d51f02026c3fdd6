//go:build linux && cgo

package main

// These tests run the C programs of testdata against the real library.

import (
	"debug/elf"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/auth"
	"github.com/quorlock/quorlock/cluster/auth/ca"
	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/clustertest"
	"github.com/quorlock/quorlock/rpc/server"
)

// runAll runs each test of a C program as a subtest.
func runAll(t *testing.T, source string, cluster func(*testing.T) *clustertest.Cluster) {
	program := compile(t, "cc", source)
	names := strings.Fields(output(t, shell(t, `exec "$1"`, program)))
	require.NotEmpty(t, names)
	for _, name := range names {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			run(t, cluster(t), t.TempDir(), program, name)
		})
	}
}

func run(t *testing.T, cl *clustertest.Cluster, dir, program, name string) {
	cmd := shell(t, `exec "$@"`, program, name, strings.Join(cl.Addrs(), ","))
	cmd.Dir = dir
	p := start(t, cmd)
	for p.lines.Scan() {
		serve(t, cl, strings.Fields(p.lines.Text()))
		p.send(t, "")
	}
	p.requireSuccess(t)
}

// serve does what a C test has asked for.
func serve(t *testing.T, cl *clustertest.Cluster, request []string) {
	inspect := func(c *client.Client) client.LockInfo {
		info, err := c.Inspect(t.Context(), request[1])
		require.NoError(t, err)
		return info
	}
	switch request[0] {
	case "kill-leader":
		cl.KillLeader(t)
	case "kill-all":
		for i := range cl.Addrs() {
			cl.Kill(i)
		}
	case "break":
		broken, err := cl.Client(t).Break(t.Context(), request[1], 0)
		require.NoError(t, err)
		require.Len(t, broken, 1)
	case "check-labels":
		holder := inspect(cl.Client(t)).Holders[0]
		require.Equal(t, request[2:], []string{holder.Label, holder.ClientLabel})
	case "await-waiter":
		c := cl.Client(t)
		testkit.Eventually(t, "the lock has a waiter", func() bool { return inspect(c).WaiterCount == 1 })
	default:
		t.Fatalf("unknown request %q", request)
	}
}

func TestCallsAndTheirProcess(t *testing.T) {
	needLibrary(t)
	shared := clustertest.Start(t)
	for _, source := range []string{"calls.c", "process.c"} {
		t.Run(source, func(t *testing.T) {
			runAll(t, source, func(*testing.T) *clustertest.Cluster { return shared })
		})
	}
}

func TestFaults(t *testing.T) {
	runAll(t, "faults.c", func(t *testing.T) *clustertest.Cluster { return clustertest.Start(t) })
}

func writeFile(t *testing.T, dir, name, text string) (path string) {
	t.Helper()
	path = filepath.Join(dir, name)
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func TestTokens(t *testing.T) {
	t.Parallel()
	program, dir := compile(t, "cc", "credentials.c"), t.TempDir()
	writeFile(t, dir, "app-token", "app-0123456789abcdef\n")
	tokens := writeFile(t, dir, "tokens", "node-0123456789abcdef role=node\napp-0123456789abcdef role=client prefix=app.\n")
	run(t, clustertest.Start(t, func(cfg *server.Config) { cfg.Node.Auth.TokenFile = tokens }), dir, program, "tokens")
}

func TestCertificates(t *testing.T) {
	t.Parallel()
	program, authority := compile(t, "cc", "credentials.c"), ca.Folder{Dir: t.TempDir()}
	require.NoError(t, authority.Init())
	_, err := authority.Issue(ca.Request{
		Identity:       auth.Identity{Name: "app", Role: auth.Client, Prefixes: []string{"app."}},
		PassphraseFile: writeFile(t, authority.Dir, "passphrase", "open sesame\n"),
	})
	require.NoError(t, err)
	cl := clustertest.Start(t, func(cfg *server.Config) {
		host, _, _ := strings.Cut(cfg.Listen, ":")
		cfg.Node.Auth, err = authority.Issue(ca.Request{Identity: auth.Identity{Name: cfg.Node.ID, Role: auth.Node}, Hosts: []string{host}})
		require.NoError(t, err)
	})
	run(t, cl, authority.Dir, program, "certificates")
}

func TestTheFirstHeadersInterfaceIsIntact(t *testing.T) {
	t.Parallel()
	output(t, shell(t, `exec "$1"`, compile(t, "c++ -std=c++17", "abi.cc")))
}

func TestTheLibraryExportsOnlyTheHeadersCalls(t *testing.T) {
	t.Parallel()
	needLibrary(t)
	header, err := os.ReadFile("quorlock.h")
	require.NoError(t, err)
	var declared, exported []string
	for _, m := range regexp.MustCompile(`(?m)^\w[^(\n]*\b(quorlock_\w+)\(`).FindAllStringSubmatch(string(header), -1) {
		declared = append(declared, m[1])
	}

	library, err := elf.Open(filepath.Join(libraryDir, "libquorlock.so"))
	require.NoError(t, err)
	defer func() { _ = library.Close() }()
	symbols, err := library.DynamicSymbols()
	require.NoError(t, err)
	for _, s := range symbols {
		if s.Section != elf.SHN_UNDEF && elf.ST_BIND(s.Info) != elf.STB_LOCAL {
			exported = append(exported, s.Name)
		}
	}
	require.ElementsMatch(t, declared, exported)
	soname, err := library.DynString(elf.DT_SONAME)
	require.NoError(t, err)
	require.Equal(t, []string{"libquorlock.so.1"}, soname)
}
