package leader

import (
	"sync"
	"time"

	"github.com/quorlock/quorlock/locks"
)

// Totals is a node's figures over all its epochs. See cluster.Metrics.
type Totals struct {
	Commits                     locks.Histogram
	Fenced                      time.Duration
	FastReplies, DurableReplies uint64
}

type meter struct {
	mu     sync.Mutex
	totals Totals
}

func (m *meter) record(change func(*Totals)) {
	m.mu.Lock()
	defer m.mu.Unlock()
	change(&m.totals)
}

// Totals returns the node's figures. Replies are counted at each commit.
func (l *Leader) Totals() (t Totals) {
	l.meter.record(func(totals *Totals) { t = *totals })
	return t
}
