package supervise

import (
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"syscall"
	"time"

	"github.com/quorlock/quorlock/cmd/quorlock/internal/exit"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/output"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/proc"
)

// jobSignals are passed on to the job, and so never end the supervisor before it.
var jobSignals = []syscall.Signal{
	syscall.SIGHUP, syscall.SIGINT, syscall.SIGQUIT, syscall.SIGTERM, syscall.SIGUSR1, syscall.SIGUSR2, syscall.SIGALRM,
}

// errKeeperGone is for a keeper that ended or froze without a final report.
var errKeeperGone = exit.With(exit.Lost, errors.New("lock was lost: its keeper process was killed or stopped"))

// job is a command under a lock, as the supervisor sees it.
type job struct {
	plan   *Plan
	keeper *keeperPipes
	tty    *terminal // nil if there is none
	tree   proc.Tree

	polledAt   time.Time // when the order that has no answer yet was sent
	safeUntil  time.Time // the hold is known to last this long
	abortCause error     // why the job had to be ended
	exited     bool      // the command itself; others of its tree may remain
	status     syscall.WaitStatus
	exitedAt   time.Time
	forwarded  syscall.Signal // the last signal that was forwarded to the job
}

// Run is the supervisor's side of a run. Its error carries the exit status, even that of a success.
func Run(p *Plan) error {
	path, err := FindProgram(p.Command[0])
	if err != nil {
		return err
	}
	j := job{plan: p}
	began := time.Now()
	if j.keeper, err = startKeeper(p); err != nil {
		return err
	}
	// Until the grant, signals have their usual effect, and the keeper sees its pipe close.
	grant, alive := <-j.keeper.reports
	if !alive || grant.Final {
		return j.finalError(grant, alive)
	}
	if err := j.confirmHold(); err != nil {
		return err
	}
	if p.Verbose {
		output.Warn(fmt.Sprintf("got the lock in %s, with token %d", output.Duration(time.Since(began)), grant.Token))
	}
	signals := make(chan os.Signal, 32)
	proc.CatchSignals(signals, append(jobSignals, syscall.SIGCHLD)...)
	j.tty = openTerminal()
	if j.tty != nil {
		proc.CatchSignals(signals, syscall.SIGTSTP, syscall.SIGCONT, syscall.SIGWINCH)
		j.tty.signals = signals
	}
	if err := j.start(path, grant.Token); err != nil {
		j.tty.reclaim()
		_ = j.finish() // the command's failure is the one to report
		return err
	}
	j.supervise(signals)
	hadTerminal := j.tty.reclaim()
	if err := j.finish(); err != nil {
		return fmt.Errorf("%w; the command was stopped", err)
	}
	return j.exitStatus(hadTerminal)
}

// finalError turns the keeper's final report into run's error.
func (j *job) finalError(r keeperReport, alive bool) error {
	switch p := j.plan; {
	case !alive:
		return errKeeperGone
	case r.Busy && p.QuietIfBusy:
		return exit.With(p.BusyStatus, nil)
	case r.Busy:
		return exit.With(p.BusyStatus, errors.New(r.Message))
	case r.Status != 0:
		return exit.With(r.Status, errors.New(r.Message))
	case r.Message != "":
		output.Warn(r.Message)
	}
	return nil
}

// poll asks the keeper how long the lease lasts, unless an answer is outstanding.
func (j *job) poll() {
	if j.polledAt.IsZero() {
		j.polledAt = time.Now()
		j.keeper.send(keeperOrder{Job: j.tree})
	}
}

func (j *job) handleReport(r keeperReport, alive bool) {
	if !alive || r.Final {
		j.abort(j.finalError(r, alive))
		j.keeper.reports = nil
		return
	}
	j.safeUntil, j.polledAt = j.polledAt.Add(r.Left), time.Time{}
}

// confirmHold waits for a new report that the lock is held, before the job starts or resumes.
func (j *job) confirmHold() error {
	for timeout := time.After(j.plan.TTL); j.abortCause == nil; {
		j.poll()
		select {
		case r, alive := <-j.keeper.reports:
			j.handleReport(r, alive)
			if time.Until(j.safeUntil) > j.plan.killMargin() {
				return j.abortCause
			}
		case <-timeout:
			j.abort(errKeeperGone)
		}
	}
	return j.abortCause
}

// abort kills the job at once, which the keeper will usually have done.
func (j *job) abort(why error) {
	if j.abortCause == nil || (why != nil && errors.Is(j.abortCause, errKeeperGone)) {
		j.abortCause = why
	}
	j.tree.Kill()
}

func (j *job) start(path string, token uint64) error {
	attr := &syscall.ProcAttr{Env: j.plan.environment(token), Files: []uintptr{0, 1, 2}, Sys: j.tty.jobAttributes()}
	proc.AdoptOrphans()
	// Until the keeper knows the job, only the kernel can kill it if this process
	// dies. The kernel ties that to the thread that forks, so keep this one.
	runtime.LockOSThread()
	proc.SignalOnParentDeath(attr.Sys, syscall.SIGKILL)
	pid, err := syscall.ForkExec(path, j.plan.Command, attr)
	if errors.Is(err, syscall.ENOEXEC) { // a script with no #! line, which execvp would run too
		pid, err = syscall.ForkExec("/bin/sh", append([]string{"sh", path}, j.plan.Command[1:]...), attr)
	}
	signal.Ignore(syscall.SIGTTOU, syscall.SIGPIPE) // only now, or the job would inherit that
	if err != nil {
		return cannotStart(j.plan.Command[0], err)
	}
	j.tree = proc.Tree{Leader: pid, Parent: os.Getpid()}
	j.poll()
	return nil
}

// supervise returns when the job is gone.
func (j *job) supervise(signals <-chan os.Signal) {
	tick := time.NewTicker(j.plan.pollInterval())
	defer tick.Stop()
	for warned := false; ; {
		var overdue <-chan time.Time
		if j.abortCause == nil && !j.tty.suspended() {
			overdue = time.After(time.Until(j.safeUntil) - j.plan.fallbackMargin())
		}
		select {
		case sig := <-signals:
			j.handle(sig.(syscall.Signal))
		case r, alive := <-j.keeper.reports:
			j.handleReport(r, alive)
		case <-overdue:
			j.abort(errKeeperGone)
		case <-tick.C:
			if j.abortCause != nil {
				j.tree.Kill()
			} else if !j.tty.suspended() {
				j.poll()
			}
		}
		j.reap()
		if !j.exited {
			continue
		}
		if j.plan.ReleaseOnExit || j.tree.Gone() {
			return
		}
		if !warned && time.Since(j.exitedAt) > leftoverWarnAfter && (j.plan.Verbose || output.IsTerminal(os.Stderr)) {
			output.Warn("the command has exited; keeping the lock until the processes that it started " +
				"have too (see --close)")
			warned = true
		}
	}
}

func (j *job) handle(sig syscall.Signal) {
	switch sig {
	case syscall.SIGCHLD:
	case syscall.SIGCONT:
		j.resume()
	case syscall.SIGWINCH:
		j.tree.SignalGroup(sig)
	case syscall.SIGTSTP:
		j.tree.SignalGroup(sig)
		if j.exited {
			j.stopped(sig)
		}
		j.forwarded = sig
	default:
		j.forwarded = sig
		if j.exited && (sig == syscall.SIGINT || sig == syscall.SIGQUIT) {
			sig = syscall.SIGTERM // a shell has its background processes ignore those two
		}
		if sig == syscall.SIGTERM {
			j.tree.Terminate()
		} else {
			j.tree.SignalGroup(sig)
		}
	}
}

// reap collects every child that has ended, adopted ones included.
func (j *job) reap() {
	for {
		var status syscall.WaitStatus
		pid, err := syscall.Wait4(-1, &status, syscall.WNOHANG|syscall.WUNTRACED, nil)
		switch {
		case errors.Is(err, syscall.EINTR):
		case pid <= 0:
			return
		case pid == j.tree.Leader && status.Stopped():
			j.stopped(status.StopSignal())
		case pid == j.tree.Leader:
			j.exited, j.status, j.exitedAt = true, status, time.Now()
			if j.interrupted() && !j.plan.ReleaseOnExit {
				j.tree.Terminate() // Ctrl-C is meant for the background processes too
			} else {
				j.tty.reclaim() // so that the next Ctrl-C reaches the supervisor
			}
		}
	}
}

func (j *job) interrupted() bool { return j.status.Signaled() && j.status.Signal() == syscall.SIGINT }

// finish has the lock released, and returns an error if it was lost first.
func (j *job) finish() error {
	if errors.Is(j.abortCause, errKeeperGone) {
		return j.killKeeper()
	}
	j.keeper.send(keeperOrder{Finished: true})
	for timeout := time.After(j.plan.TTL + closeWait); j.keeper.reports != nil; {
		select {
		case r, alive := <-j.keeper.reports:
			if !alive {
				return j.abortCause
			}
			if r.Final {
				if err := j.finalError(r, alive); err != nil {
					return err
				}
				return j.abortCause
			}
		case <-timeout:
			_ = j.keeper.process.Kill()
			return j.abortCause
		}
	}
	return j.abortCause
}

// killKeeper ends a keeper that fell silent. If it was the supervisor that
// had been stopped, the keeper's final report is in the pipe and says so.
func (j *job) killKeeper() error {
	if j.keeper.reports != nil {
		_ = j.keeper.process.Kill()
	}
	for j.keeper.reports != nil {
		r, alive := <-j.keeper.reports
		j.handleReport(r, alive)
	}
	return j.abortCause
}

// exitStatus passes on the command's status, as a shell would report it.
func (j *job) exitStatus(hadTerminal bool) error {
	if !j.status.Signaled() {
		return exit.With(j.status.ExitStatus(), nil)
	}
	if j.interrupted() && (hadTerminal || j.forwarded == syscall.SIGINT) {
		// Die of SIGINT too, or the calling shell would go on with its loop. A script
		// must also get the signal itself, so if only the job did, signal the whole group.
		target := os.Getpid()
		if j.forwarded != syscall.SIGINT {
			target = 0
		}
		signal.Reset(syscall.SIGINT)
		_ = syscall.Kill(target, syscall.SIGINT)
		time.Sleep(signalWait)
	}
	return exit.BySignal(j.status.Signal())
}
