// Package proc signals trees of processes, and catches signals.
package proc

import (
	"os"
	"os/signal"
	"syscall"
)

// Tree is a job: its leader's process group and, where the system can
// tell, the descendants that have moved to other groups, as timeout(1) does.
// One that starts a session of its own is a daemon, and no longer part of it.
// The zero tree is empty.
type Tree struct {
	Leader int
	Parent int // adopts the tree's orphans
}

// SignalGroup signals the leader's process group only.
func (t Tree) SignalGroup(sig syscall.Signal) {
	if t.Leader > 0 {
		_ = syscall.Kill(-t.Leader, sig) // it may be gone
	}
}

func (t Tree) signal(signals ...syscall.Signal) {
	if t.Leader <= 0 {
		return
	}
	escaped := t.escapedGroups() // before any signal, because they are found through their parents
	for _, sig := range signals {
		t.SignalGroup(sig)
		for _, group := range escaped {
			_ = syscall.Kill(-group, sig)
		}
	}
}

// Terminate sends SIGTERM, and SIGCONT so that stopped processes act on it.
func (t Tree) Terminate() { t.signal(syscall.SIGTERM, syscall.SIGCONT) }

func (t Tree) Kill() { t.signal(syscall.SIGKILL) }

// Gone reports whether no process is left. The parent must reap first: a zombie counts as one.
func (t Tree) Gone() bool {
	return syscall.Kill(-t.Leader, 0) == syscall.ESRCH && len(t.escapedGroups()) == 0
}

// CatchSignals is signal.Notify, except for signals that were ignored at the start, as under nohup.
func CatchSignals(to chan<- os.Signal, signals ...syscall.Signal) {
	for _, sig := range signals {
		if !signal.Ignored(sig) {
			signal.Notify(to, sig)
		}
	}
}
