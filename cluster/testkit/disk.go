package testkit

import (
	"sync"
	"sync/atomic"
	"testing"
)

// Disk stalls or fails the writes of the nodes that have its BeforeWrite in
// their cluster.Faults. The zero Disk lets every write through. Its methods are
// safe for concurrent use.
type Disk struct {
	waiting atomic.Int64

	mu        sync.Mutex
	resumed   chan struct{} // nil unless stalled; closed when the last stall ends
	stalls    int
	err       error // for every write
	countdown int   // the write that takes this to zero fails with errOnce
	errOnce   error
}

// BeforeWrite waits while the disk is stalled, and then returns the write's error, if it is to have one.
func (d *Disk) BeforeWrite() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if resumed := d.resumed; resumed != nil {
		d.mu.Unlock()
		d.waiting.Add(1)
		<-resumed
		d.waiting.Add(-1)
		d.mu.Lock()
	}
	if d.countdown > 0 {
		d.countdown--
		if d.countdown == 0 {
			return d.errOnce
		}
	}
	return d.err
}

// Stall holds up all writes until resume is called, or the test ends. Calling resume again does nothing.
func (d *Disk) Stall(t testing.TB) (resume func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.stalls == 0 {
		d.resumed = make(chan struct{})
	}
	d.stalls++
	resume = sync.OnceFunc(d.resume)
	t.Cleanup(resume)
	return resume
}

func (d *Disk) resume() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.stalls--
	if d.stalls == 0 {
		close(d.resumed)
		d.resumed = nil
	}
}

// Waiting returns how many writes a stall is holding up.
func (d *Disk) Waiting() int { return int(d.waiting.Load()) }

// Fail makes all later writes fail with err, including those that are stalled now. A nil err ends that.
func (d *Disk) Fail(err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.err = err
}

// FailAt makes the n-th write from now, and only that one, fail with err. The next write is number 1.
func (d *Disk) FailAt(n int, err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.countdown, d.errOnce = n, err
}
