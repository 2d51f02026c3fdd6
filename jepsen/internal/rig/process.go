package rig

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/rpc"
	"os"
	"os/exec"
	"path/filepath"
	"sync/atomic"
	"time"

	"github.com/quorlock/quorlock/jepsen/internal/child"
	"github.com/quorlock/quorlock/jepsen/internal/history"
)

const (
	// processTimeout bounds an order that a healthy process always carries out, even on a busy machine.
	// It is longer than any freeze, so the order that ends a fault cannot overtake the one that starts it.
	processTimeout = 45 * time.Second
	// callTimeout bounds a question to a process that may be frozen.
	callTimeout = 2 * time.Second
	// These orders wait for commits.
	handOverTimeout = 2 * callTimeout
	removeTimeout   = 5 * callTimeout
)

var errDown = errors.New("the process is not running")

// process is one run of a node or a client, from its start to its exit.
type process struct {
	cmd    *exec.Cmd
	orders *rpc.Client
	exited chan struct{}
	killed atomic.Bool
	frozen atomic.Bool
}

func (r *Rig) spawn(name string, released bool) (*process, error) {
	log, err := os.OpenFile(filepath.Join(r.cfg.Dir, name+".log"), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o644)
	if err != nil {
		return nil, err
	}
	defer func() { _ = log.Close() }()
	binary := r.cfg.Binaries.Current
	if released {
		binary = r.cfg.Binaries.Released
	}
	p := &process{cmd: exec.Command(binary), exited: make(chan struct{})}
	p.cmd.Stdout, p.cmd.Stderr, p.cmd.SysProcAttr = log, log, attributes()
	if p.orders, err = child.Start(p.cmd, &runner{r}); err != nil {
		return nil, fmt.Errorf("start %s: %w", name, err)
	}
	r.tasks.Go(func() {
		defer close(p.exited)
		err := p.cmd.Wait()
		_ = p.orders.Close()
		status := p.cmd.ProcessState.ExitCode()
		if !p.killed.Load() && status != child.ExitDiskFull && status != child.ExitCrashed {
			r.Report(history.Survived, fmt.Errorf("%s ended by itself (%w); see %[1]s.log", name, cmp.Or(err, errDown)))
		}
	})
	return p, nil
}

func (p *process) running() bool {
	if p == nil {
		return false
	}
	select {
	case <-p.exited:
		return false
	default:
		return true
	}
}

// kill sends SIGKILL, and reports whether the process was there to get it.
func (p *process) kill() bool {
	if !p.running() {
		return false
	}
	p.killed.Store(true)
	_ = p.cmd.Process.Kill()
	<-p.exited
	return true
}

// ask gives an order to a process, and waits for the answer no longer than timeout.
func ask[Request, Reply any](ctx context.Context, p *process, timeout time.Duration, order child.Order[Request, Reply],
	req Request) (reply Reply, err error) {
	if !p.running() {
		return reply, errDown
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	return order.Call(ctx, p.orders, req)
}

// Process is a node or a client, across restarts.
type Process struct {
	Name string
	life atomic.Pointer[process]
}

// Running reports whether the process exists, frozen or not.
func (p *Process) Running() bool { return p.life.Load().running() }

// Kill sends SIGKILL, and reports whether the process was there to get it.
func (p *Process) Kill() bool { return p.life.Load().kill() }

// Freeze sends SIGSTOP. Its result sends SIGCONT, and reports whether the system had the process stopped.
func (p *Process) Freeze() (thaw func() (wasStopped bool)) {
	life := p.life.Load()
	if !life.running() || life.frozen.Swap(true) {
		return func() bool { return false }
	}
	freeze(life.cmd.Process)
	return func() bool {
		defer life.frozen.Store(false)
		return resume(life.cmd.Process)
	}
}

// ShiftWallClock sets how far the process's wall clock is from the machine's, and returns what it then measures.
func (p *Process) ShiftWallClock(ctx context.Context, by time.Duration) (time.Duration, error) {
	reading, err := ask(ctx, p.life.Load(), processTimeout, child.ShiftWallClock, by)
	return time.Until(reading), err
}

// awake returns the current process, or nil if that is down or frozen.
func (p *Process) awake() *process {
	if life := p.life.Load(); life.running() && !life.frozen.Load() {
		return life
	}
	return nil
}

func (p *Process) String() string { return p.Name }
