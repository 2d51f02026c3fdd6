package auth

import (
	"container/list"
	"errors"
	"net"
	"runtime"
	"sync"
	"time"
)

// handshakesPerCore run at once. More would only make each take longer, and
// hold up the node's other work.
const handshakesPerCore = 32

var (
	errOverloaded = errors.New("too many handshakes are waiting")
	errHungUp     = errors.New("the caller hung up before its handshake began")
)

// handshakeQueue lets many clients that reconnect at once make progress.
// If all its handshakes ran together, all would pass their callers' deadlines
// and start again. So a few run at a time, and the newest goes next: it has
// most of its deadline left, and the oldest give up having cost nothing.
// The zero value is ready.
type handshakeQueue struct {
	mu      sync.Mutex
	running int
	waiting list.List // of chan struct{}, newest last
}

func handshakeSlots() int { return handshakesPerCore * runtime.GOMAXPROCS(0) }

// enter waits for a slot.
func (q *handshakeQueue) enter(conn net.Conn) (*slot, error) {
	q.mu.Lock()
	if q.running < handshakeSlots() {
		q.running++
		q.mu.Unlock()
		return q.slot(), nil
	}
	turn := make(chan struct{}, 1)
	place := q.waiting.PushBack(turn)
	q.mu.Unlock()

	timeout := time.AfterFunc(maxQueueWait, func() {
		q.mu.Lock()
		defer q.mu.Unlock()
		if place.Value != nil {
			q.waiting.Remove(place)
			close(turn)
		}
	})
	_, admitted := <-turn
	timeout.Stop()
	switch {
	case !admitted:
		return nil, errOverloaded
	case hungUp(conn):
		q.leave()
		return nil, errHungUp
	}
	_ = conn.SetDeadline(time.Now().Add(afterQueue))
	return q.slot(), nil
}

// leave passes a slot on.
func (q *handshakeQueue) leave() {
	q.mu.Lock()
	defer q.mu.Unlock()
	newest := q.waiting.Back()
	if newest == nil {
		q.running--
		return
	}
	q.waiting.Remove(newest).(chan struct{}) <- struct{}{}
	newest.Value = nil
}

// slot is one handshake's right to run.
type slot struct {
	release  func()        // may be called again
	waitLeft time.Duration // for the caller, before the slot is given up
}

func (q *handshakeQueue) slot() *slot { return &slot{sync.OnceFunc(q.leave), maxPeerWait} }

// read gives the slot up once the caller has been waited for too long in all.
func (s *slot) read(conn net.Conn, p []byte) (int, error) {
	began, timer := time.Now(), time.AfterFunc(s.waitLeft, s.release)
	n, err := conn.Read(p)
	timer.Stop()
	s.waitLeft -= time.Since(began)
	return n, err
}
