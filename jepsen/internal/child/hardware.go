package child

import (
	"fmt"
	"os"
	"runtime/debug"
	"sync"
	"syscall"
	"time"

	"github.com/quorlock/quorlock/jepsen/internal/overlay"
)

// clock is a monotonic clock whose rate can change without a jump.
type clock struct {
	mu    sync.Mutex
	since time.Time     // when the rate was set
	then  time.Duration // its reading at that time
	rate  float64
}

func (c *clock) at(t time.Time) time.Duration {
	return c.then + time.Duration(float64(t.Sub(c.since))*c.rate)
}

func (c *clock) now() time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.at(time.Now())
}

func (c *clock) setRate(rate float64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	c.since, c.then, c.rate = now, c.at(now), rate
}

// WallClockEdits makes a build in which a child can shift what time.Now says
// of the wall clock, to all of its code and libraries. The machine's own clock,
// and the monotonic reading, stay as they are.
var WallClockEdits = []overlay.Edit{
	{
		Package: "time", File: "time.go", Old: "\tsec, nsec, mono := runtimeNow()\n",
		New: "\tsec, nsec, mono := runtimeNow()\n\tsec += wallShift.Load()\n",
	},
	{Package: "time", File: "shift.go", New: `package time

import "sync/atomic"

var wallShift atomic.Int64

func ShiftWallClock(by Duration) { wallShift.Store(int64(by / Second)) }
`},
	{Package: "./jepsen/internal/child", File: "shift.go", New: `package child

import "time"

func init() { shiftWallClock = time.ShiftWallClock }
`},
}

// Disk is what becomes of a node's writes.
type Disk uint8

// The states of a disk.
const (
	Healthy Disk = iota
	Stalled      // they wait
	Full         // they fail
)

type disk struct {
	mu      sync.Mutex
	state   Disk
	writes  int           // since the state was set
	changed chan struct{} // closed when it is set again
	crashIn int           // the process ends at that write from now; zero for none
}

func (d *disk) set(state Disk) (writes int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.changed != nil {
		close(d.changed)
	}
	writes = d.writes
	d.state, d.writes, d.changed = state, 0, make(chan struct{})
	return writes
}

func (d *disk) crashAt(write int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.crashIn = write
}

// countDown ends the process with the mutex held, so that no later write begins.
func (d *disk) countDown() {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.crashIn == 1 {
		fmt.Fprintf(os.Stderr, "crashing before this write:\n%s", debug.Stack())
		os.Exit(ExitCrashed)
	}
	d.crashIn = max(d.crashIn-1, 0)
}

func (d *disk) beforeWrite() error {
	d.countDown()
	for {
		d.mu.Lock()
		state, changed := d.state, d.changed
		d.writes++
		d.mu.Unlock()
		switch state {
		case Stalled:
			<-changed
		case Full:
			return syscall.ENOSPC
		default:
			return nil
		}
	}
}
