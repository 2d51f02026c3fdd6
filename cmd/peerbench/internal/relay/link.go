// Package relay puts distance between processes on one Linux host. It forwards
// connections and datagrams, each a fixed time late, however many are under way.
package relay

import (
	"errors"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// Link is a network with one delay in each direction. Any number of connections can share it.
type Link struct {
	oneWay time.Duration
	// timer is a timerfd, because an idle Go program's own timers are up to a millisecond late.
	timer *os.File

	mu    sync.Mutex
	queue []arrival // by due time, because the delay is fixed; the timer is set for the first
}

type arrival struct {
	due time.Time
	do  func()
}

// NewLink returns a link that delays everything by oneWay.
func NewLink(oneWay time.Duration) (*Link, error) {
	fd, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("timerfd_create", err)
	}
	l := &Link{oneWay: oneWay, timer: os.NewFile(uintptr(fd), "timer")}
	go l.deliver()
	return l, nil
}

// Close cuts the link: nothing more arrives.
func (l *Link) Close() error { return l.timer.Close() }

// send calls arrive one delay from now, after all that were sent before. It must not block.
func (l *Link) send(arrive func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.queue = append(l.queue, arrival{time.Now().Add(l.oneWay), arrive})
	if len(l.queue) == 1 {
		l.setTimer()
	}
}

// cross waits for one delay.
func (l *Link) cross() {
	arrived := make(chan struct{})
	l.send(func() { close(arrived) })
	<-arrived
}

func (l *Link) deliver() {
	var expirations [8]byte
	for {
		if _, err := l.timer.Read(expirations[:]); errors.Is(err, os.ErrClosed) {
			return
		}
		for _, a := range l.takeDue() {
			a.do()
		}
	}
}

func (l *Link) takeDue() []arrival {
	l.mu.Lock()
	defer l.mu.Unlock()
	n := 0
	for now := time.Now(); n < len(l.queue) && !l.queue[n].due.After(now); {
		n++
	}
	due := l.queue[:n]
	l.queue = l.queue[n:]
	if len(l.queue) > 0 {
		l.setTimer()
	}
	return due
}

func (l *Link) setTimer() {
	left := max(time.Until(l.queue[0].due), 1) // zero would stop the timer
	// These fail only once the link is closed.
	if raw, err := l.timer.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			_ = unix.TimerfdSettime(int(fd), 0, &unix.ItimerSpec{Value: unix.NsecToTimespec(int64(left))}, nil)
		})
	}
}
