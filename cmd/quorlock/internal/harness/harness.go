// Package harness runs real quorlock processes for tests. Each is the test
// binary itself, started again, so it has the test's race detector.
package harness

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/cli"
)

const (
	// Timeout bounds a wait for a process or a request, generously, for busy machines.
	Timeout = 40 * time.Second
	// probeTimeout bounds one attempt to ask a node for its leader.
	probeTimeout = 2 * time.Second
	// parentPollEvery is how often a child checks that its test still runs.
	parentPollEvery = 500 * time.Millisecond
	// pipeWait is how long a grandchild may keep a child's output pipes open.
	pipeWait = time.Second

	// testPidVariable makes this binary act as quorlock, for as long as that process lives.
	testPidVariable = "TEST_QUORLOCK_PID"
)

// Main is the body of TestMain. In a child it is quorlock's main function.
func Main(m *testing.M) {
	if pid, err := strconv.Atoi(os.Getenv(testPidVariable)); err == nil {
		go dieWith(pid)
		os.Exit(cli.Main("devel", os.Args[1:]))
	}
	dir, err := putOnPath()
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	status := m.Run()
	_ = os.RemoveAll(dir)
	os.Exit(status)
}

// SkipIfShort skips the test under -short. Starting a process calls it.
func SkipIfShort(t testing.TB) {
	t.Helper()
	if testing.Short() {
		t.Skip("starts real processes")
	}
}

// dieWith covers a test that panics or times out, and so runs no clean-up.
func dieWith(pid int) {
	for syscall.Kill(pid, 0) == nil {
		time.Sleep(parentPollEvery)
	}
	os.Exit(1)
}

// putOnPath makes "quorlock" mean this binary to every child, shells included, by a link in dir.
func putOnPath() (dir string, err error) {
	self, err := os.Executable()
	if err != nil {
		return "", err
	}
	dir, err = os.MkdirTemp("", "quorlock-bin-")
	if err != nil {
		return "", err
	}
	if err := os.Symlink(self, filepath.Join(dir, "quorlock")); err != nil {
		return "", err
	}
	return dir, os.Setenv("PATH", dir+string(os.PathListSeparator)+os.Getenv("PATH"))
}

// FreeLocalhostAddr is testkit.FreeAddr for tests that need the host to be 127.0.0.1.
func FreeLocalhostAddr(t testing.TB) (addr string) {
	t.Helper()
	testkit.Eventually(t, "a port on 127.0.0.1 is free", func() bool {
		_, port := testkit.FreePorts(t, 1)
		addr = fmt.Sprint("127.0.0.1:", port)
		l, err := net.Listen("tcp", addr)
		return err == nil && l.Close() == nil
	})
	return addr
}
