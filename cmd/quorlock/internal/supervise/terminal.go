package supervise

// The job needs a process group of its own, to be killed as one, but a shell
// knows only the supervisor's. So the supervisor lends the terminal to the job,
// and stops and resumes along with it.

import (
	"os"
	"os/signal"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/quorlock/quorlock/cmd/quorlock/internal/output"
)

// terminal is the supervisor's controlling terminal. A nil one stands for none.
type terminal struct {
	fd      int
	signals chan<- os.Signal
	wanted  bool // the job is to have it whenever the supervisor is in the foreground
	lent    bool
	paused  bool // the supervisor has stopped with the job, and has not been continued
}

func openTerminal() *terminal {
	fd, err := unix.Open("/dev/tty", unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
	if err != nil {
		return nil
	}
	// In a pipeline or a script others share the foreground, and
	// the job gets the terminal only once it has tried to use it.
	alone := syscall.Getpgrp() == os.Getpid() && output.IsTerminal(os.Stdin) && output.IsTerminal(os.Stdout)
	return &terminal{fd: fd, wanted: alone}
}

func (t *terminal) foreground() bool {
	group, err := unix.IoctlGetInt(t.fd, unix.TIOCGPGRP)
	return err == nil && group == syscall.Getpgrp()
}

func (t *terminal) give(group int) bool {
	return unix.IoctlSetPointerInt(t.fd, unix.TIOCSPGRP, group) == nil
}

func (t *terminal) jobAttributes() *syscall.SysProcAttr {
	if t == nil {
		return &syscall.SysProcAttr{Setsid: true} // a session also holds those who leave the group
	}
	t.lent = t.wanted && t.foreground()
	return &syscall.SysProcAttr{Setpgid: true, Foreground: t.lent, Ctty: t.fd}
}

// reclaim takes the terminal back, and reports whether the job had it.
func (t *terminal) reclaim() bool {
	if t == nil || !t.lent {
		return false
	}
	t.lent = false
	t.give(syscall.Getpgrp())
	return true
}

func (t *terminal) suspended() bool { return t != nil && t.paused }

// stopped reacts to the job's being stopped by a signal.
func (j *job) stopped(sig syscall.Signal) {
	t := j.tty
	if t == nil {
		return
	}
	forInput := sig == syscall.SIGTTIN || sig == syscall.SIGTTOU
	session, _ := unix.Getsid(0)
	t.wanted = t.wanted || forInput
	switch {
	case forInput && t.foreground():
		j.resume()
		return
	case sig == syscall.SIGSTOP && !t.lent && j.forwarded != syscall.SIGTSTP:
		return // someone has stopped the job alone, and will continue it alone
	case session == syscall.Getpgrp():
		if !forInput {
			j.resume() // there is no shell to return to, as under "ssh -t"
		}
		return
	}
	lent := t.reclaim()
	t.paused, j.forwarded = true, 0
	j.keeper.send(keeperOrder{Job: j.tree, Suspended: true})
	if forInput {
		_ = syscall.Kill(0, syscall.SIGTTIN)
		return
	}
	if lent { // the rest of the pipeline or script has not seen the Ctrl-Z
		signal.Ignore(syscall.SIGTSTP)
		_ = syscall.Kill(0, syscall.SIGTSTP)
		signal.Notify(t.signals, syscall.SIGTSTP)
	}
	_ = syscall.Kill(os.Getpid(), syscall.SIGSTOP) // Go cannot give SIGTSTP its default action back
}

// resume continues the job, if the lock is still held.
func (j *job) resume() {
	t := j.tty
	t.paused = false
	if j.confirmHold() != nil {
		return
	}
	if t.wanted && !j.exited && t.foreground() {
		t.lent = t.give(j.tree.Leader)
	}
	j.tree.SignalGroup(syscall.SIGCONT)
}
