package main

import "syscall"

// processTree is a job: its leader's process group and, where the system can
// tell, the descendants that have moved to other groups, as timeout(1) does.
// One that starts a session of its own is a daemon, and no longer part of it.
// The zero tree is empty.
type processTree struct {
	Leader int
	Parent int // adopts the tree's orphans
}

func (t processTree) signalGroup(sig syscall.Signal) {
	if t.Leader > 0 {
		_ = syscall.Kill(-t.Leader, sig) // it may be gone
	}
}

func (t processTree) signal(signals ...syscall.Signal) {
	if t.Leader <= 0 {
		return
	}
	strays := t.strays() // first, while their parents live
	for _, sig := range signals {
		t.signalGroup(sig)
		for _, group := range strays {
			_ = syscall.Kill(-group, sig)
		}
	}
}

// terminate also wakes those that are stopped, to act on the signal.
func (t processTree) terminate() { t.signal(syscall.SIGTERM, syscall.SIGCONT) }

func (t processTree) kill() { t.signal(syscall.SIGKILL) }

// gone is for the parent, once it has reaped.
func (t processTree) gone() bool {
	return syscall.Kill(-t.Leader, 0) == syscall.ESRCH && len(t.strays()) == 0
}
