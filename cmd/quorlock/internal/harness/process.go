package harness

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
)

// Command prepares any program to run in a process group of its own, free
// of the developer's QUORLOCK_ variables. The caller may append to Env.
func Command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...)
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "QUORLOCK_") })
	// The race runtime would otherwise sleep for a second at every exit.
	cmd.Env = append(cmd.Env, testPidVariable+"="+strconv.Itoa(os.Getpid()), "GORACE=atexit_sleep_ms=0")
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.WaitDelay = pipeWait
	return cmd
}

// Process is a running child.
type Process struct {
	cmd            *exec.Cmd
	Stdout, Stderr Buffer
	exited         chan struct{}
}

// Outcome is what a child left behind. Death by a signal is 128 plus its number.
type Outcome struct {
	Stdout, Stderr string
	Status         int
}

func (o Outcome) String() string {
	return fmt.Sprintf("status %d\n--- stdout\n%s--- stderr\n%s", o.Status, o.Stdout, o.Stderr)
}

// Run runs one command to its end.
func Run(t testing.TB, args ...string) Outcome {
	t.Helper()
	return Start(t, Command("quorlock", args...)).Wait(t)
}

// Start starts a command from Command. When the test ends it is
// killed, and a data race in it fails the test.
func Start(t testing.TB, cmd *exec.Cmd) *Process {
	t.Helper()
	p := Launch(t, cmd)
	t.Cleanup(func() {
		p.Kill()
		forbidRaces(t, p.Stderr.String())
	})
	return p
}

func forbidRaces(t testing.TB, log string) {
	if strings.Contains(log, "WARNING: DATA RACE") {
		t.Errorf("data race in a child:\n%s", log)
	}
}

// Launch starts a command that the caller must end.
func Launch(t testing.TB, cmd *exec.Cmd) *Process {
	t.Helper()
	SkipIfShort(t)
	p := &Process{cmd: cmd, exited: make(chan struct{})}
	if cmd.Stdout == nil {
		cmd.Stdout = &p.Stdout
	}
	if cmd.Stderr == nil {
		cmd.Stderr = &p.Stderr
	}
	require.NoError(t, cmd.Start())
	go func() {
		_ = cmd.Wait() // the status is in ProcessState
		close(p.exited)
	}()
	return p
}

func (p *Process) PID() int { return p.cmd.Process.Pid }

func (p *Process) Running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return true
	}
}

// Signal signals the process alone, not its group.
func (p *Process) Signal(t testing.TB, sig syscall.Signal) {
	t.Helper()
	require.NoError(t, p.cmd.Process.Signal(sig))
}

// Kill sends SIGKILL to the process's group, and waits for the process.
func (p *Process) Kill() {
	if p.Running() {
		_ = syscall.Kill(-p.PID(), syscall.SIGKILL)
	}
	<-p.exited
}

func (p *Process) Wait(t testing.TB) Outcome {
	t.Helper()
	select {
	case <-p.exited:
	case <-time.After(Timeout):
		t.Fatalf("%v did not exit:\n%s", p.cmd.Args, p.Output())
	}
	o := Outcome{p.Stdout.String(), p.Stderr.String(), p.cmd.ProcessState.ExitCode()}
	if status := p.cmd.ProcessState.Sys().(syscall.WaitStatus); status.Signaled() {
		o.Status = 128 + int(status.Signal())
	}
	return o
}

// Output returns all of standard output so far, then all of standard error.
func (p *Process) Output() string { return p.Stdout.String() + p.Stderr.String() }

// AwaitOutput waits until the process has printed text, on either stream.
func (p *Process) AwaitOutput(t testing.TB, text string) {
	t.Helper()
	deadline := time.Now().Add(Timeout)
	testkit.Eventually(t, "it prints "+text, func() bool {
		// Fail here, with the output, if it can no longer come.
		tooLate := !p.Running() || time.Now().After(deadline)
		printed := strings.Contains(p.Output(), text)
		if tooLate && !printed {
			t.Fatalf("%v did not print %q:\n%s", p.cmd.Args, text, p.Output())
		}
		return printed
	})
}

// Buffer may be read while it is written.
type Buffer struct {
	mu  sync.Mutex
	buf bytes.Buffer
}

func (b *Buffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buf.Write(p)
}

func (b *Buffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buf.String()
}
