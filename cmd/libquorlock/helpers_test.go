//go:build linux && cgo

package main

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// programTimeout ends a program that hangs.
const programTimeout = 3 * time.Minute

// libraryDir gets what "make lib" builds.
var libraryDir string

func TestMain(m *testing.M) {
	if os.Getenv(goBenchVariable) != "" {
		os.Exit(goBench(os.Args[1:]))
	}
	var err error
	if libraryDir, err = os.MkdirTemp("", "libquorlock-"); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	status := m.Run()
	_ = os.RemoveAll(libraryDir)
	os.Exit(status)
}

var buildLibrary = sync.OnceValues(func() ([]byte, error) {
	return exec.Command("../../deploy/dist-lib.sh", libraryDir, libraryDir).CombinedOutput()
})

func needLibrary(t testing.TB, tools ...string) {
	t.Helper()
	if testing.Short() {
		t.Skip("builds the library")
	}
	for _, tool := range append(tools, "pkg-config") {
		if _, err := exec.LookPath(tool); err != nil && os.Getenv("CI") == "true" {
			t.Fatal(err)
		} else if err != nil {
			t.Skipf("needs %s", tool)
		}
	}
	// Go's test cache sees only the files that the test itself opens.
	for _, input := range []string{"../../deploy/dist-lib.sh", "runtime.ld", "exports.map", "testdata/test.h"} {
		require.FileExists(t, input)
	}
	out, err := buildLibrary()
	require.NoError(t, err, "%s", out)
}

// shell prepares a script that finds the library, with arguments from $1 on.
func shell(t testing.TB, script string, args ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(context.Background(), programTimeout)
	t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, "bash", append([]string{"-euc", script, "bash"}, args...)...)
	cmd.Env = append(os.Environ(), "PKG_CONFIG_PATH="+filepath.Join(libraryDir, "pkgconfig"), "LD_LIBRARY_PATH="+libraryDir)
	cmd.WaitDelay = time.Second
	return cmd
}

func output(t testing.TB, cmd *exec.Cmd) string {
	t.Helper()
	out, err := cmd.CombinedOutput()
	require.NoError(t, err, "%s", out)
	return string(out)
}

// compile builds a program of testdata as a user would.
func compile(t testing.TB, compiler, source string) (program string) {
	t.Helper()
	needLibrary(t, strings.Fields(compiler)[0])
	program, source = filepath.Join(t.TempDir(), "program"), filepath.Join("testdata", source)
	require.FileExists(t, source)
	output(t, shell(t, compiler+` -O1 -pthread -o "$1" "$2" $(pkg-config --cflags --libs quorlock)`, program, source))
	return program
}

// process is a program that the test talks to in lines.
type process struct {
	*exec.Cmd
	in     io.WriteCloser
	lines  *bufio.Scanner
	stderr strings.Builder
}

func start(t testing.TB, cmd *exec.Cmd) *process {
	t.Helper()
	p := &process{Cmd: cmd}
	out, err := cmd.StdoutPipe()
	require.NoError(t, err)
	p.in, err = cmd.StdinPipe()
	require.NoError(t, err)
	p.lines, cmd.Stderr = bufio.NewScanner(out), &p.stderr
	require.NoError(t, cmd.Start())
	return p
}

func (p *process) send(t testing.TB, line string) {
	t.Helper()
	_, err := fmt.Fprintln(p.in, line)
	require.NoError(t, err)
}

// receive returns the next line, which there must be.
func (p *process) receive(t testing.TB) string {
	t.Helper()
	if !p.lines.Scan() {
		err := p.Wait()
		t.Fatalf("the program ended early: %v\n%s", err, &p.stderr)
	}
	return p.lines.Text()
}

func (p *process) requireSuccess(t testing.TB) {
	t.Helper()
	require.NoError(t, p.Wait(), "%s", &p.stderr)
}
