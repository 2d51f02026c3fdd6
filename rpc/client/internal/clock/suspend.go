package clock

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"
)

// Machine tells its subscribers that it has been suspended. Go's timers stop
// meanwhile, so theirs would be late. It polls only while it has subscribers.
type Machine struct {
	suspended func() time.Duration // in total, since the machine started

	mu          sync.Mutex
	subscribers map[*Clock]func()
	timer       *time.Timer   // nil while there are no subscribers
	total       time.Duration // as of the last suspend that they were told of
}

// ThisMachine serves every clock, because a process may have thousands of clients.
var ThisMachine = NewMachine(timeSuspended)

// NewMachine returns a machine that learns its total time in suspension from a function.
func NewMachine(suspended func() time.Duration) *Machine { return &Machine{suspended: suspended} }

// OnSuspend has notify called after each suspend, until ctx ends. A clock has one subscription at most.
func (k *Clock) OnSuspend(ctx context.Context, notify func()) {
	m := k.machine
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.timer == nil {
		m.subscribers, m.total = make(map[*Clock]func()), m.suspended()
		m.timer = time.AfterFunc(pollInterval, m.poll)
	}
	m.subscribers[k] = notify
	context.AfterFunc(ctx, func() { m.unsubscribe(k) })
}

func (m *Machine) unsubscribe(k *Clock) {
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.subscribers, k)
	if len(m.subscribers) == 0 {
		m.timer.Stop()
		m.timer = nil
	}
}

func (m *Machine) poll() {
	for _, notify := range m.due() {
		notify()
	}
}

// due returns all subscribers if there has been a suspend, and sets the next poll.
func (m *Machine) due() []func() {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.timer == nil {
		return nil
	}
	m.timer.Reset(pollInterval)
	total := m.suspended()
	if total < m.total+minSuspend {
		return nil
	}
	m.total = total
	return slices.Collect(maps.Values(m.subscribers))
}
