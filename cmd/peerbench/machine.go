package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// echoVariable makes the program a TCP echo server, so that the round trip is
// measured between two processes, as the systems' are.
const echoVariable = "PEERBENCH_ECHO"

func echo(addr string) error {
	l, err := net.Listen("tcp", addr)
	if err != nil {
		return err
	}
	conn, err := l.Accept()
	for buf := make([]byte, 64); err == nil; {
		if _, err = io.ReadFull(conn, buf); err == nil {
			_, err = conn.Write(buf)
		}
	}
	return err
}

// describeMachine prints the hardware, and the limits that it sets for any system.
func describeMachine(ctx context.Context, dir string, out io.Writer) error {
	cpuinfo, _ := os.ReadFile("/proc/cpuinfo")
	_, model, _ := strings.Cut(string(cpuinfo), "model name\t: ")
	model, _, _ = strings.Cut(model, "\n")
	tcp, err1 := tcpRoundTrip(ctx, dir)
	disk, err2 := diskSync(ctx, dir)
	if err := errors.Join(err1, err2); err != nil {
		return err
	}
	fmt.Fprintf(out, "%d cores of %s, %s.\nRound trips: cache line %s, loopback TCP %s. fdatasync: %s.\n\n",
		runtime.NumCPU(), strings.TrimSpace(model), runtime.Version(), short(cacheLineRoundTrip()), short(tcp),
		short(disk))
	return nil
}

func medianOf(ctx context.Context, do step) (time.Duration, error) {
	var h histogram
	_, err := drive(ctx, []step{do}, 500*time.Millisecond, &h)
	return h.percentile(50), err
}

func cacheLineRoundTrip() time.Duration {
	if runtime.GOMAXPROCS(0) < 2 {
		return 0
	}
	const trips = 500_000
	var lines [64]atomic.Uint64
	ping, pong := &lines[0], &lines[32]
	go func() {
		for i := uint64(1); i <= trips; i++ {
			for ping.Load() != i {
			}
			pong.Store(i)
		}
	}()
	start := time.Now()
	for i := uint64(1); i <= trips; i++ {
		ping.Store(i)
		for pong.Load() != i {
		}
	}
	return time.Since(start) / trips
}

func tcpRoundTrip(ctx context.Context, dir string) (time.Duration, error) {
	self, err := os.Executable()
	if err != nil {
		return 0, err
	}
	addr := loopback(freePort())
	p, err := spawn(dir, "echo", "env", echoVariable+"="+addr, self)
	defer p.kill()
	var conn net.Conn
	if err == nil {
		err = eventually(ctx, func(context.Context) (err error) { conn, err = net.Dial("tcp", addr); return err })
	}
	if err != nil {
		return 0, err
	}
	defer func() { _ = conn.Close() }()
	buf := make([]byte, 64)
	return medianOf(ctx, func(context.Context) error {
		_, err := conn.Write(buf)
		if err == nil {
			_, err = io.ReadFull(conn, buf)
		}
		return err
	})
}

func diskSync(ctx context.Context, dir string) (time.Duration, error) {
	f, err := os.Create(filepath.Join(dir, "sync"))
	if err != nil {
		return 0, err
	}
	defer func() { _ = f.Close() }()
	page := make([]byte, 4096)
	return medianOf(ctx, func(context.Context) error {
		_, err := f.WriteAt(page, 0)
		return errors.Join(err, unix.Fdatasync(int(f.Fd())))
	})
}
