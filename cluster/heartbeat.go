package cluster

import (
	"sync"
	"time"

	"github.com/hashicorp/raft"
)

// Raft sends each follower ten heartbeats in every time-out, beside its other
// messages, which reset the same timers. They would be most of an idle leader's
// work, so the transport holds one back for as long as those others are answered.

// contacts is when each follower was last sent something that it then answered.
type contacts struct {
	mu sync.Mutex
	at map[raft.ServerID]time.Time
}

func (c *contacts) note(id raft.ServerID, sent time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.at == nil {
		c.at = make(map[raft.ServerID]time.Time)
	}
	c.at[id] = sent
}

func (c *contacts) last(id raft.ServerID) time.Time {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.at[id]
}

// holdHeartbeat returns once a follower has gone for half a time-out without contact.
func (t *transport) holdHeartbeat(id raft.ServerID, term uint64) {
	n := t.node
	for n.running.Load() && n.raft.CurrentTerm() == term {
		left := n.timeouts.raft()/2 - time.Since(t.contacts.last(id))
		if left <= 0 || !pause(n.ctx, left, nil) {
			return
		}
	}
}
