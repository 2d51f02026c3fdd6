package rig

import (
	"bytes"
	"fmt"
	"os"
	"syscall"
)

// attributes tie a child's life to the runner's, even if it is frozen when
// that is killed, and keep the terminal's Ctrl-C for the runner.
func attributes() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL, Setpgid: true}
}

func freeze(p *os.Process) { _ = p.Signal(syscall.SIGSTOP) }

func resume(p *os.Process) (wasStopped bool) {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.Pid))
	return p.Signal(syscall.SIGCONT) == nil && bytes.Contains(status, []byte("State:\tT"))
}
