package daemon

import (
	"runtime"
	"syscall"
	"time"
)

// timerSlack is how late the kernel may end a server thread's timed sleep.
const timerSlack = 500 * time.Microsecond

// relaxTimers slows the Go runtime's monitor thread, which after every wake-up
// polls for blocked system calls each 20 µs. On a virtual machine that is a
// large part of a commit, and of an idle node's work.
//
// With one processor, that thread is all that keeps a sync from holding up
// every client. In a build with cgo the call fails, and nothing changes.
func relaxTimers() {
	if runtime.GOMAXPROCS(0) > 1 {
		_, _, _ = syscall.AllThreadsSyscall(syscall.SYS_PRCTL, syscall.PR_SET_TIMERSLACK, uintptr(timerSlack), 0)
	}
}
