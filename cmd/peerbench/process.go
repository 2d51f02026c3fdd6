package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/quorlock/quorlock/cmd/peerbench/internal/slowsync"
)

// process is a server or a worker that the benchmark started, and that dies with it.
type process struct {
	argv  []string
	log   string
	stdin *os.File       // nil for none
	disk  *slowsync.Disk // nil for the ordinary one
	cmd   *exec.Cmd
}

func (p *process) start() error {
	log, err := os.OpenFile(p.log, os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
	if err != nil {
		return err
	}
	p.cmd = exec.Command(p.argv[0], p.argv[1:]...)
	p.cmd.Stdout, p.cmd.Stderr = log, log
	if p.stdin != nil {
		p.cmd.Stdin = p.stdin
	}
	p.cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return errors.Join(p.disk.Run(p.cmd.Start), log.Close())
}

func (p *process) signal(s syscall.Signal) { _ = p.cmd.Process.Signal(s) }

func (p *process) kill() {
	if p != nil && p.cmd != nil && p.cmd.Process != nil {
		p.signal(syscall.SIGKILL)
		_ = p.cmd.Wait()
	}
}

// output runs a command, and returns what it printed.
func output(cmd *exec.Cmd) (string, error) {
	var complaint bytes.Buffer
	cmd.Stderr = &complaint
	printed, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%v: %w\n%s", cmd, err, &complaint)
	}
	return strings.TrimSpace(string(printed)), nil
}

// processes is the servers of one system.
type processes []*process

func (ps processes) stop() {
	for _, p := range ps {
		p.kill()
	}
}

// start starts again servers that have been stopped.
func (ps processes) start() (err error) {
	for _, p := range ps {
		err = errors.Join(err, p.start())
	}
	return err
}

func (ps processes) node(i int) *process { return ps[i] }

// copyLogs copies the logs of the processes that were spawned in one folder to another.
func copyLogs(from, to string) error {
	logs, err := fs.Glob(os.DirFS(from), "*.log")
	if err != nil {
		return err
	}
	if err := os.MkdirAll(to, 0o755); err != nil {
		return err
	}
	for _, name := range logs {
		text, err := os.ReadFile(filepath.Join(from, name))
		if err != nil {
			return err
		}
		if err := os.WriteFile(filepath.Join(to, name), text, 0o600); err != nil {
			return err
		}
	}
	return nil
}

var nextPort = 23000 + rand.N(4000)

// freePort returns a port below the ephemeral range, so that a server that is
// killed finds it free again.
func freePort() int {
	for {
		nextPort++
		if l, err := net.Listen("tcp", loopback(nextPort)); err == nil {
			_ = l.Close()
			return nextPort
		}
	}
}

func loopback(port int) string { return fmt.Sprintf("127.0.0.1:%d", port) }

func freeAddrs(n int) (addrs []string) {
	for range n {
		addrs = append(addrs, loopback(freePort()))
	}
	return addrs
}

// eventually retries until try succeeds, for a minute at most.
func eventually(ctx context.Context, try func(context.Context) error) error {
	for giveUp := time.Now().Add(time.Minute); ; time.Sleep(50 * time.Millisecond) {
		attempt, cancel := context.WithTimeout(ctx, 5*time.Second)
		err := try(attempt)
		cancel()
		if err == nil || ctx.Err() != nil || time.Now().After(giveUp) {
			return err
		}
	}
}

func awaitListener(ctx context.Context, addr string) error {
	return eventually(ctx, func(context.Context) error {
		conn, err := net.Dial("tcp", addr)
		if err != nil {
			return err
		}
		return conn.Close()
	})
}

// halt kills or freezes the process, and returns once it has stopped or ended.
func (p *process) halt(h leaderFault) error {
	p.signal(syscall.Signal(h))
	return unix.Waitid(unix.P_PID, p.cmd.Process.Pid, new(unix.Siginfo), unix.WEXITED|unix.WSTOPPED|unix.WNOWAIT, nil)
}
