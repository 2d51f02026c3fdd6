package proc

import (
	"bytes"
	"fmt"
	"os"
	"slices"
	"strconv"
	"syscall"

	"golang.org/x/sys/unix"
)

// AdoptOrphans keeps descendants below this process when their parents end.
func AdoptOrphans() { _ = unix.Prctl(unix.PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0) }

// SignalOnParentDeath has the kernel signal a child when the thread that started it ends.
func SignalOnParentDeath(attr *syscall.SysProcAttr, sig syscall.Signal) { attr.Pdeathsig = sig }

type processEntry struct{ parent, group, session int }

// escapedGroups returns the tree's process groups other than its leader's.
func (t Tree) escapedGroups() (groups []int) {
	sessions := []int{t.Leader}
	if session, _ := unix.Getsid(t.Leader); session != t.Leader { // it shares its parent's, or is gone
		session, _ = unix.Getsid(t.Parent)
		sessions = append(sessions, session)
	}
	all := liveProcesses(sessions...)
	home, parentLives := all[t.Parent]
	descends := func(p processEntry) bool {
		for range len(all) { // bounded: /proc is not read atomically, so parents may seem to form a cycle
			if p.group == t.Leader || (parentLives && p.parent == t.Parent) {
				return true
			}
			above, ok := all[p.parent]
			if !ok || above.session != p.session {
				return false
			}
			p = above
		}
		return false
	}
	for _, p := range all {
		if p.group <= 1 || p.group == t.Leader || p.group == home.group || slices.Contains(groups, p.group) {
			continue
		}
		if p.session == t.Leader || (p.session == home.session && descends(p)) {
			groups = append(groups, p.group)
		}
	}
	return groups
}

// liveProcesses returns those of the given sessions. It reads nothing of the others,
// because a kill waits for this, and a busy host has thousands.
func liveProcesses(sessions ...int) map[int]processEntry {
	all := map[int]processEntry{}
	entries, _ := os.ReadDir("/proc") // without it, a tree is just its group
	for _, entry := range entries {
		pid, err := strconv.Atoi(entry.Name())
		if err != nil {
			continue
		}
		if session, err := unix.Getsid(pid); err != nil || !slices.Contains(sessions, session) {
			continue
		}
		stat, _ := os.ReadFile("/proc/" + entry.Name() + "/stat")
		afterName := string(stat[bytes.LastIndexByte(stat, ')')+1:])
		var p processEntry
		var state string
		if _, err := fmt.Sscan(afterName, &state, &p.parent, &p.group, &p.session); err == nil && state != "Z" {
			all[pid] = p
		}
	}
	return all
}
