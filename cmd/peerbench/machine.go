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

func serveEcho(addr string) error {
	l, err := net.Listen("tcp", addr)
	for err == nil {
		var conn net.Conn
		if conn, err = l.Accept(); err == nil {
			go echo(conn)
		}
	}
	return err
}

func echo(conn net.Conn) {
	defer func() { _ = conn.Close() }()
	buf := make([]byte, 64)
	for err := error(nil); err == nil; {
		if _, err = io.ReadFull(conn, buf); err == nil {
			_, err = conn.Write(buf)
		}
	}
}

func describeMachine(out io.Writer) {
	cpuinfo, _ := os.ReadFile("/proc/cpuinfo")
	_, model, _ := strings.Cut(string(cpuinfo), "model name\t: ")
	model, _, _ = strings.Cut(model, "\n")
	fmt.Fprintf(out, "%d cores of %s, %s. A cache line's round trip: %s.\n\n",
		runtime.NumCPU(), strings.TrimSpace(model), runtime.Version(), short(cacheLineRoundTrip()))
}

// medianTime repeats do on the calling goroutine, for half a second and at least five times.
func medianTime(do func() error) (time.Duration, error) {
	var times sample
	for start := time.Now(); len(times) < 5 || time.Since(start) < 500*time.Millisecond; {
		began := time.Now()
		if err := do(); err != nil {
			return 0, err
		}
		times = append(times, float64(time.Since(began)))
	}
	return time.Duration(times.median()), nil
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

// tcpRoundTrip measures loopback, through a relay if one is to add to the round trip.
func tcpRoundTrip(ctx context.Context, s site, added time.Duration) (time.Duration, error) {
	s.started = new(processes)
	defer func() { s.started.stop() }()
	port, err := s.openPorts(ctx, 1, added)
	if err != nil {
		return 0, err
	}
	if _, err := s.spawnSelf("echo", echoVariable, port.listen[0]); err != nil {
		return 0, err
	}
	if err := awaitListener(ctx, port.listen[0]); err != nil {
		return 0, err
	}
	conn, err := net.Dial("tcp", port.advertised[0])
	if err != nil {
		return 0, err
	}
	defer func() { _ = conn.Close() }()
	buf := make([]byte, 64)
	return medianTime(func() error {
		_, err := conn.Write(buf)
		if err == nil {
			_, err = io.ReadFull(conn, buf)
		}
		return err
	})
}

func diskSync(s site) (took time.Duration, err error) {
	f, err := os.Create(filepath.Join(s.dir, "sync"))
	if err != nil {
		return 0, err
	}
	defer func() { _ = f.Close() }()
	page := make([]byte, 4096)
	err = s.disk.Run(func() (err error) {
		took, err = medianTime(func() error {
			_, err := f.WriteAt(page, 0)
			return errors.Join(err, unix.Fdatasync(int(f.Fd())))
		})
		return err
	})
	return took, err
}
