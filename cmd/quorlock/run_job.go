package main

import (
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"syscall"
	"time"
)

// jobSignals are passed on to the job, and so never end run before it.
var jobSignals = []syscall.Signal{syscall.SIGHUP, syscall.SIGINT, syscall.SIGQUIT, syscall.SIGTERM, syscall.SIGUSR1, syscall.SIGUSR2, syscall.SIGALRM}

// errKeeperGone is for a keeper that ended or froze without a last word.
var errKeeperGone = exitError{exitLost, errors.New("lock was lost: its keeper process was killed or stopped")}

// job is a command under a lock, as its parent sees it.
type job struct {
	plan   *runPlan
	keeper *keeperLink
	tty    *terminal // nil if there is none
	tree   processTree

	asked     time.Time // when the order that has no answer yet was sent
	safeUntil time.Time // the hold is known to last this long
	verdict   error     // why the job had to be ended
	exited    bool      // the command itself; others of its tree may remain
	status    syscall.WaitStatus
	exitedAt  time.Time
	passedOn  syscall.Signal // the latest
}

func runJob(p *runPlan) error {
	path, err := findProgram(p.command[0])
	if err != nil {
		return err
	}
	j := job{plan: p}
	began := time.Now()
	if j.keeper, err = startKeeper(p); err != nil {
		return err
	}
	// Until the grant, signals have their usual effect, and the keeper sees run go.
	grant, alive := <-j.keeper.reports
	if !alive || grant.Final {
		return j.lastWord(grant, alive)
	}
	if err := j.confirm(); err != nil {
		return err
	}
	if p.verbose {
		complain(os.Stderr, fmt.Sprintf("got the lock in %s, with token %d", roughly(time.Since(began)), grant.Token))
	}
	signals := make(chan os.Signal, 32)
	catchSignals(signals, append(jobSignals, syscall.SIGCHLD)...)
	if j.tty = openTerminal(); j.tty != nil {
		catchSignals(signals, syscall.SIGTSTP, syscall.SIGCONT, syscall.SIGWINCH)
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

// lastWord turns the keeper's final report into run's error.
func (j *job) lastWord(r keeperReport, alive bool) error {
	switch p := j.plan; {
	case !alive:
		return errKeeperGone
	case r.Busy && !p.verbose && !isTerminal(os.Stderr) && len(p.names) == 1:
		return exitError{int(p.terms.busyStatus), nil} // as flock: cron mails whatever is printed
	case r.Busy:
		return exitError{int(p.terms.busyStatus), errors.New(r.Message)}
	case r.Status != 0:
		return exitError{r.Status, errors.New(r.Message)}
	case r.Message != "":
		complain(os.Stderr, r.Message)
	}
	return nil
}

func (j *job) ask() {
	if j.asked.IsZero() {
		j.asked = time.Now()
		j.keeper.send(keeperOrder{Job: j.tree})
	}
}

func (j *job) hear(r keeperReport, alive bool) {
	if !alive || r.Final {
		j.condemn(j.lastWord(r, alive))
		j.keeper.reports = nil
		return
	}
	j.safeUntil, j.asked = j.asked.Add(r.Left), time.Time{}
}

// confirm waits for fresh word that the lock is held, before the job starts or resumes.
func (j *job) confirm() error {
	for timeout := time.After(j.plan.ttl); j.verdict == nil; {
		j.ask()
		select {
		case r, alive := <-j.keeper.reports:
			if j.hear(r, alive); time.Until(j.safeUntil) > j.plan.margin() {
				return j.verdict
			}
		case <-timeout:
			j.condemn(errKeeperGone)
		}
	}
	return j.verdict
}

// condemn kills the job at once, which the keeper will usually have done.
func (j *job) condemn(why error) {
	if j.verdict == nil || (why != nil && errors.Is(j.verdict, errKeeperGone)) {
		j.verdict = why
	}
	j.tree.kill()
}

func (j *job) start(path string, token uint64) error {
	attr := &syscall.ProcAttr{Env: j.plan.environment(token), Files: []uintptr{0, 1, 2}, Sys: j.tty.jobAttributes()}
	adoptOrphans()
	// This covers the moment until the keeper knows the job. It binds to the thread.
	runtime.LockOSThread()
	signalOnParentDeath(attr.Sys, syscall.SIGKILL)
	pid, err := syscall.ForkExec(path, j.plan.command, attr)
	if errors.Is(err, syscall.ENOEXEC) { // a script with no #! line, which execvp would run too
		pid, err = syscall.ForkExec("/bin/sh", append([]string{"sh", path}, j.plan.command[1:]...), attr)
	}
	signal.Ignore(syscall.SIGTTOU, syscall.SIGPIPE) // only now, or the job would inherit that
	if err != nil {
		return cannotStart(j.plan.command[0], err)
	}
	j.tree = processTree{Leader: pid, Parent: os.Getpid()}
	j.ask()
	return nil
}

// supervise returns when the job is gone.
func (j *job) supervise(signals <-chan os.Signal) {
	tick := time.NewTicker(min(j.plan.ttl/20, 250*time.Millisecond))
	defer tick.Stop()
	for told := false; ; {
		var overdue <-chan time.Time
		if j.verdict == nil && !j.tty.suspended() {
			overdue = time.After(time.Until(j.safeUntil) - j.plan.margin()/2)
		}
		select {
		case sig := <-signals:
			j.handle(sig.(syscall.Signal))
		case r, alive := <-j.keeper.reports:
			j.hear(r, alive)
		case <-overdue:
			j.condemn(errKeeperGone)
		case <-tick.C:
			if j.verdict != nil {
				j.tree.kill()
			} else if !j.tty.suspended() {
				j.ask()
			}
		}
		if j.reap(); !j.exited {
			continue
		}
		if j.plan.leaveRest || j.tree.gone() {
			return
		}
		if !told && time.Since(j.exitedAt) > time.Second && (j.plan.verbose || isTerminal(os.Stderr)) {
			complain(os.Stderr, "the command has exited; keeping the lock until the processes that it started have too (see --close)")
			told = true
		}
	}
}

func (j *job) handle(sig syscall.Signal) {
	switch sig {
	case syscall.SIGCHLD:
	case syscall.SIGCONT:
		j.resume()
	case syscall.SIGWINCH:
		j.tree.signalGroup(sig)
	case syscall.SIGTSTP:
		if j.tree.signalGroup(sig); j.exited {
			j.stopped(sig)
		}
		j.passedOn = sig
	default:
		j.passedOn = sig
		if j.exited && (sig == syscall.SIGINT || sig == syscall.SIGQUIT) {
			sig = syscall.SIGTERM // a shell has its background processes ignore those two
		}
		if sig == syscall.SIGTERM {
			j.tree.terminate()
		} else {
			j.tree.signalGroup(sig)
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
			if j.interrupted() && !j.plan.leaveRest {
				j.tree.terminate() // Ctrl-C is meant for the background processes too
			} else {
				j.tty.reclaim() // so that the next one reaches run
			}
		}
	}
}

func (j *job) interrupted() bool { return j.status.Signaled() && j.status.Signal() == syscall.SIGINT }

// finish has the lock released, and returns an error if it was lost first.
func (j *job) finish() error {
	if errors.Is(j.verdict, errKeeperGone) {
		return j.dismissKeeper()
	}
	j.keeper.send(keeperOrder{Finished: true})
	const closing = 3 * time.Second
	for timeout := time.After(j.plan.ttl + closing); j.keeper.reports != nil; {
		select {
		case r, alive := <-j.keeper.reports:
			if !alive {
				return j.verdict
			}
			if r.Final {
				if err := j.lastWord(r, alive); err != nil {
					return err
				}
				return j.verdict
			}
		case <-timeout:
			_ = j.keeper.process.Kill()
			return j.verdict
		}
	}
	return j.verdict
}

// dismissKeeper ends a keeper that fell silent. If it was run that had been
// stopped, the keeper's last word is waiting and says so.
func (j *job) dismissKeeper() error {
	if j.keeper.reports != nil {
		_ = j.keeper.process.Kill()
	}
	for j.keeper.reports != nil {
		r, alive := <-j.keeper.reports
		j.hear(r, alive)
	}
	return j.verdict
}

// exitStatus passes on the command's status, as a shell would report it.
func (j *job) exitStatus(hadTerminal bool) error {
	if !j.status.Signaled() {
		return exitError{j.status.ExitStatus(), nil}
	}
	if j.interrupted() && (hadTerminal || j.passedOn == syscall.SIGINT) {
		// A shell leaves its loop or script only if its child dies of the Ctrl-C,
		// and a script only if it had the signal too.
		target := os.Getpid()
		if j.passedOn != syscall.SIGINT {
			target = 0
		}
		signal.Reset(syscall.SIGINT)
		_ = syscall.Kill(target, syscall.SIGINT)
		time.Sleep(100 * time.Millisecond) // another thread may be the one to take it
	}
	return exitError{128 + int(j.status.Signal()), nil}
}
