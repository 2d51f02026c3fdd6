//go:build linux && cgo

package main

import (
	"container/list"
	"context"
	"encoding/binary"
	"fmt"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/quorlock/quorlock/rpc/client"
)

// lossQueue has a client's lost holds until the program takes or unlocks them,
// so it is never longer than the list of the program's handles. It stands in
// for a callback, which would run the program's code on the library's threads,
// and could do so after the program had freed what it uses.
type lossQueue struct {
	mu      sync.Mutex
	lost    list.List     // of *lossWatch, oldest first
	changed chan struct{} // closed by a loss or the end; nil while nobody waits
	closed  bool

	eventFD    int // readable exactly while lost is not empty
	hasEventFD bool
}

// lossWatch is one hold's part in a lossQueue, whose mutex guards it.
type lossWatch struct {
	hold      handle
	stop      func() bool
	place     *list.Element // while it is in the queue
	forgotten bool
}

// watch queues a hold when its context ends, unless forget comes first.
func (q *lossQueue) watch(life context.Context, w *lossWatch, h handle) {
	q.mu.Lock()
	defer q.mu.Unlock()
	w.hold = h
	w.stop = context.AfterFunc(life, func() { q.add(w) })
}

func (q *lossQueue) add(w *lossWatch) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if w.forgotten || q.closed {
		return
	}
	w.place = q.lost.PushBack(w)
	q.updateEventFD()
	q.wake()
}

func (q *lossQueue) forget(w *lossWatch) {
	q.mu.Lock()
	defer q.mu.Unlock()
	w.forgotten = true
	if w.stop != nil {
		w.stop()
	}
	if w.place != nil {
		q.remove(w)
	}
}

func (q *lossQueue) remove(w *lossWatch) {
	q.lost.Remove(w.place)
	w.place = nil
	q.updateEventFD()
}

func (q *lossQueue) next(timeout time.Duration) (handle, error) {
	ctx := withTimeout(timeout)
	defer stopTimer(ctx)
	q.mu.Lock()
	defer q.mu.Unlock()
	for !q.closed && q.lost.Len() == 0 {
		if timeout == 0 || ctx.Err() != nil {
			return 0, errNoLoss
		}
		q.wait(ctx)
	}
	if q.closed {
		return 0, client.ErrClosed
	}
	w := q.lost.Front().Value.(*lossWatch)
	q.remove(w)
	return w.hold, nil
}

// wait is entered and left with q.mu held.
func (q *lossQueue) wait(ctx context.Context) {
	if q.changed == nil {
		q.changed = make(chan struct{})
	}
	changed := q.changed
	q.mu.Unlock()
	select {
	case <-changed:
	case <-ctx.Done():
	}
	q.mu.Lock()
}

func (q *lossQueue) wake() {
	if q.changed != nil {
		close(q.changed)
		q.changed = nil
	}
}

func (q *lossQueue) descriptor() (int, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.closed {
		return 0, client.ErrClosed
	}
	if !q.hasEventFD {
		fd, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
		if err != nil {
			return 0, fmt.Errorf("create an eventfd: %w", err)
		}
		q.eventFD, q.hasEventFD = fd, true
		q.updateEventFD()
	}
	return q.eventFD, nil
}

// updateEventFD adds to the counter, or clears it. Neither fails unless the
// counter is as it should be already.
func (q *lossQueue) updateEventFD() {
	if !q.hasEventFD {
		return
	}
	var counter [8]byte
	if q.lost.Len() == 0 {
		_, _ = unix.Read(q.eventFD, counter[:])
		return
	}
	binary.NativeEndian.PutUint64(counter[:], 1)
	_, _ = unix.Write(q.eventFD, counter[:])
}

func (q *lossQueue) close() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.closed = true
	q.wake()
	if q.hasEventFD {
		_ = unix.Close(q.eventFD)
		q.hasEventFD = false
	}
}
