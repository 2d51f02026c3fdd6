package nodes

import (
	"context"
	"sync"
	"time"
)

// A process may have a thousand clients. If all made their TLS handshakes at once,
// each step of each would wait for the processor behind all the others, and every one
// would pass its deadline. So the clients of a process take turns.
var handshakeSlots slots

// purpose is what a connection is for.
type purpose uint8

const (
	forSession purpose = iota // its control channel
	forQueuePair
	forReads
	forStandby // or a spare queue pair
)

// slots is how many handshakes a process runs at once for one target. Reads and
// standbys keep no hold, and must leave the processor to renewals.
func (p purpose) slots() int {
	switch p {
	case forReads:
		return 4
	case forStandby:
		return 2
	default:
		return 16
	}
}

// target has slots of its own. So a frozen node delays no dial of another, a session
// waits for no reader, and a queue pair, which finishes what a client has begun,
// waits for no control channel.
type target struct {
	addr    string
	purpose purpose
}

type slots struct {
	mu       sync.Mutex
	byTarget map[target]*semaphore // only those in use
}

type semaphore struct {
	taken chan struct{}
	users int // that hold a slot, or wait for one
}

// acquire waits for a slot, in order of arrival. The slot is given up by
// release or after slotHold, because the node may never answer.
func (s *slots) acquire(ctx context.Context, t target) (release func(), err error) {
	sem := s.addUser(t, 1)
	select {
	case sem.taken <- struct{}{}:
	case <-ctx.Done():
		s.addUser(t, -1)
		return nil, ctx.Err()
	}
	free := sync.OnceFunc(func() {
		<-sem.taken
		s.addUser(t, -1)
	})
	timer := time.AfterFunc(slotHold, free)
	return func() {
		timer.Stop()
		free()
	}, nil
}

func (s *slots) addUser(t target, delta int) *semaphore {
	s.mu.Lock()
	defer s.mu.Unlock()
	sem := s.byTarget[t]
	if sem == nil {
		sem = &semaphore{taken: make(chan struct{}, t.purpose.slots())}
		if s.byTarget == nil {
			s.byTarget = make(map[target]*semaphore)
		}
		s.byTarget[t] = sem
	}
	sem.users += delta
	if sem.users == 0 {
		delete(s.byTarget, t)
	}
	return sem
}

// queued reports whether some client waits for its turn to open a control channel or a queue pair to addr.
func (s *slots) queued(addr string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	waiting := func(p purpose) bool {
		sem := s.byTarget[target{addr, p}]
		return sem != nil && sem.users > p.slots()
	}
	return waiting(forSession) || waiting(forQueuePair)
}

// awaitTurn comes before a dial and its time-out. A dial without TLS costs too little to wait.
func (p *Pool) awaitTurn(ctx context.Context, addr string, why purpose) (release func(), err error) {
	if !p.cfg.Guard.Secured() {
		return func() {}, nil
	}
	if why == forStandby { // the queue for a frozen node must not keep a client from its other standbys
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, standbyCheck)
		defer cancel()
	}
	return handshakeSlots.acquire(ctx, target{addr, why})
}
