package client

import (
	"time"

	"github.com/quorlock/quorlock/rpc/session"
)

// The cache is in package session, which has no clock. This is its timer.

func (c *Client) tendAtLocked(due session.Instant) {
	left := time.Duration(due - c.clock.Now())
	if c.cacheTimer == nil {
		c.cacheTimer = time.AfterFunc(left, c.tend)
	} else {
		c.cacheTimer.Reset(left)
	}
}

func (c *Client) tend() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.closing {
		c.state.Tend(c.clock.Now())
		c.wakeIOLocked()
	}
}
