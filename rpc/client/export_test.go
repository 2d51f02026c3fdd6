package client

import (
	"sync/atomic"
	"time"

	"github.com/quorlock/quorlock/locks"
)

// Suspender returns a function that has c's machine wake from a suspend. With
// jump, the wall clock shows it too. c must be lazy, and not yet used.
func Suspender(c *Client) func(d time.Duration, jump bool) {
	var total atomic.Int64
	c.clock.before = 0
	c.clock.poller = &suspendPoller{suspended: func() time.Duration { return time.Duration(total.Load()) }}
	return func(d time.Duration, jump bool) {
		total.Add(int64(d))
		if jump {
			c.clock.skew.Add(-int64(d))
		}
	}
}

// ShareMachine has c suspended together with other. Both must be lazy, and not yet used.
func ShareMachine(c, other *Client) {
	c.clock.before, c.clock.poller = other.clock.before, other.clock.poller
}

// Polling reports whether anything looks out for a suspend of c's machine.
func Polling(c *Client) bool {
	p := c.clock.poller
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.timer != nil
}

// Of returns the client that has a hold.
func Of(h *Hold) *Client { return h.client }

// IsFast reports whether a hold was asked for with the fast guarantee.
func IsFast(h *Hold) bool { return h.flags.Has(locks.Fast) }
