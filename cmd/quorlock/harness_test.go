package main

// The harness runs real processes: this test binary, started again as quorlock.

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

const (
	// patience bounds every wait, generously, for busy machines.
	patience = 40 * time.Second
	// testPidVariable makes this binary act as quorlock, for as long as that process lives.
	testPidVariable = "TEST_QUORLOCK_PID"
)

// afterTests holds the clean-up of what several tests share.
var afterTests []func()

func TestMain(m *testing.M) {
	if pid, err := strconv.Atoi(os.Getenv(testPidVariable)); err == nil {
		go dieWith(pid)
		main()
	}
	if err := putOnPath(); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	status := m.Run()
	for _, cleanUp := range slices.Backward(afterTests) {
		cleanUp()
	}
	os.Exit(status)
}

// dieWith covers a test that panics or times out, and so runs no clean-up.
func dieWith(pid int) {
	for syscall.Kill(pid, 0) == nil {
		time.Sleep(500 * time.Millisecond)
	}
	os.Exit(1)
}

// putOnPath makes "quorlock" mean this binary to every child, shells included.
func putOnPath() error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "quorlock-bin-")
	if err != nil {
		return err
	}
	afterTests = append(afterTests, func() { _ = os.RemoveAll(dir) })
	if err := os.Symlink(self, filepath.Join(dir, "quorlock")); err != nil {
		return err
	}
	return os.Setenv("PATH", dir+string(os.PathListSeparator)+os.Getenv("PATH"))
}

// childCommand prepares any program to run in a process group of its own, free
// of the developer's QUORLOCK_ variables. The caller may append to Env.
func childCommand(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...)
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "QUORLOCK_") })
	// The race runtime would otherwise sleep for a second at every exit.
	cmd.Env = append(cmd.Env, testPidVariable+"="+strconv.Itoa(os.Getpid()), "GORACE=atexit_sleep_ms=0")
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.WaitDelay = time.Second // a grandchild may keep the output pipes open
	return cmd
}

// process is a running child.
type process struct {
	cmd            *exec.Cmd
	stdout, stderr sharedBuffer
	exited         chan struct{}
}

// outcome is what a child left behind. Death by a signal is 128 plus its number.
type outcome struct {
	stdout, stderr string
	status         int
}

func (o outcome) String() string {
	return fmt.Sprintf("status %d\n--- stdout\n%s--- stderr\n%s", o.status, o.stdout, o.stderr)
}

// runQuorlock runs one command to its end.
func runQuorlock(t testing.TB, args ...string) outcome {
	t.Helper()
	return startQuorlock(t, args...).wait(t)
}

// startQuorlock starts a command that is killed when the test ends.
func startQuorlock(t testing.TB, args ...string) *process {
	t.Helper()
	return startProcess(t, childCommand("quorlock", args...))
}

// startProcess starts a command from childCommand. When the test ends it is
// killed, and a data race in it fails the test.
func startProcess(t testing.TB, cmd *exec.Cmd) *process {
	t.Helper()
	p := launch(t, cmd)
	t.Cleanup(func() {
		p.kill()
		forbidRaces(t, p.stderr.String())
	})
	return p
}

func forbidRaces(t testing.TB, log string) {
	if strings.Contains(log, "WARNING: DATA RACE") {
		t.Errorf("data race in a child:\n%s", log)
	}
}

func launch(t testing.TB, cmd *exec.Cmd) *process {
	t.Helper()
	p := &process{cmd: cmd, exited: make(chan struct{})}
	if cmd.Stdout == nil {
		cmd.Stdout = &p.stdout
	}
	if cmd.Stderr == nil {
		cmd.Stderr = &p.stderr
	}
	require.NoError(t, cmd.Start())
	go func() {
		_ = cmd.Wait() // the status is in ProcessState
		close(p.exited)
	}()
	return p
}

func (p *process) pid() int { return p.cmd.Process.Pid }

func (p *process) running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return true
	}
}

// signal signals the process alone, not its group.
func (p *process) signal(t testing.TB, sig syscall.Signal) {
	t.Helper()
	require.NoError(t, p.cmd.Process.Signal(sig))
}

// kill sends SIGKILL to the process's group, and waits for the process.
func (p *process) kill() {
	if p.running() {
		_ = syscall.Kill(-p.pid(), syscall.SIGKILL)
	}
	<-p.exited
}

func (p *process) wait(t testing.TB) outcome {
	t.Helper()
	select {
	case <-p.exited:
	case <-time.After(patience):
		t.Fatalf("%v did not exit:\n%s", p.cmd.Args, p.output())
	}
	o := outcome{p.stdout.String(), p.stderr.String(), p.cmd.ProcessState.ExitCode()}
	if status := p.cmd.ProcessState.Sys().(syscall.WaitStatus); status.Signaled() {
		o.status = 128 + int(status.Signal())
	}
	return o
}

// output returns all of standard output so far, then all of standard error.
func (p *process) output() string { return p.stdout.String() + p.stderr.String() }

// awaitOutput waits until the process has printed text, on either stream.
func (p *process) awaitOutput(t testing.TB, text string) {
	t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(5 * time.Millisecond) {
		hopeless := !p.running() || time.Now().After(deadline)
		if strings.Contains(p.output(), text) {
			return
		}
		if hopeless {
			t.Fatalf("%v did not print %q:\n%s", p.cmd.Args, text, p.output())
		}
	}
}

// awaitThat waits for a condition, and names it if it never comes.
func awaitThat(t testing.TB, what string, condition func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !condition(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited %v until %s", patience, what)
		}
	}
}

type sharedBuffer struct {
	mu  sync.Mutex
	buf bytes.Buffer
}

func (b *sharedBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buf.Write(p)
}

func (b *sharedBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buf.String()
}

// freeAddr returns a loopback address that is free for TCP and UDP.
func freeAddr(t testing.TB) string {
	t.Helper()
	host, port := freePorts(t, 1)
	return fmt.Sprintf("%s:%d", host, port)
}

// freePorts finds n free ports in a row. They are below the ephemeral range, so
// no outgoing connection takes one while its node is down, and on Linux the
// host is random too, so tests that run at the same time do not meet.
func freePorts(t testing.TB, n int) (host string, first int) {
	t.Helper()
	for range 100 {
		host, first = "127.0.0.1", 10000+rand.N(10000)
		if runtime.GOOS == "linux" {
			host = fmt.Sprintf("127.%d.%d.%d", 1+rand.N(250), rand.N(250), 1+rand.N(250))
		}
		free := 0
		for free < n && addrIsFree(fmt.Sprintf("%s:%d", host, first+free)) {
			free++
		}
		if free == n {
			return host, first
		}
	}
	t.Fatal("no free port")
	return "", 0
}

func addrIsFree(addr string) bool {
	tcp, err := net.Listen("tcp", addr)
	if err != nil {
		return false
	}
	defer func() { _ = tcp.Close() }()
	udp, err := net.ListenPacket("udp", addr)
	return err == nil && udp.Close() == nil
}
