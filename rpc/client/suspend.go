package client

import (
	"context"
	"maps"
	"slices"
	"sync"
	"time"
)

// suspendPoll is how soon after a suspend the contexts of lapsed holds end.
const suspendPoll = 100 * time.Millisecond

// suspendPoller tells clients that the machine has been suspended. Go's timers
// stop meanwhile, so those of their holds' contexts would be late. It runs only
// while it has clients.
type suspendPoller struct {
	suspended func() time.Duration // in total, since the machine started

	mu      sync.Mutex
	clients map[*Client]struct{}
	timer   *time.Timer   // nil while there are no clients
	total   time.Duration // as of the last suspend that they were told of
}

// processPoller serves every client, because a process may have thousands.
var processPoller = &suspendPoller{suspended: timeSuspended}

func (p *suspendPoller) add(c *Client) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.timer == nil {
		p.clients, p.total = make(map[*Client]struct{}), p.suspended()
		p.timer = time.AfterFunc(suspendPoll, p.poll)
	}
	p.clients[c] = struct{}{}
}

func (p *suspendPoller) remove(c *Client) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.clients, c)
	if len(p.clients) == 0 {
		p.timer.Stop()
		p.timer = nil
	}
}

func (p *suspendPoller) poll() {
	for _, c := range p.clientsToTell() {
		c.resumeFromSuspend()
	}
}

// clientsToTell returns them all if there has been a suspend, and sets the next poll.
func (p *suspendPoller) clientsToTell() []*Client {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.timer == nil {
		return nil
	}
	p.timer.Reset(suspendPoll)
	total := p.suspended()
	if total < p.total+minSuspend {
		return nil
	}
	p.total = total
	return slices.Collect(maps.Keys(p.clients))
}

// suspendState is a client's part. It is guarded by Client.mu.
type suspendState struct {
	polled bool
	slept  time.Duration // as of the last time that the holds' timers were corrected
}

// pollForSuspends lasts until the client is closed. The caller holds c.mu.
func (c *Client) pollForSuspends() {
	if c.suspends.polled {
		return
	}
	c.suspends.polled = true
	c.clock.poller.add(c)
	context.AfterFunc(c.ctx, func() { c.clock.poller.remove(c) })
}

func (c *Client) resumeFromSuspend() {
	slept := c.clock.refresh()
	c.mu.Lock()
	defer c.mu.Unlock()
	if slept > c.suspends.slept {
		c.log.warn("the machine was suspended", "for", slept-c.suspends.slept)
		c.suspends.slept = slept
		c.state.ClockJumped()
	}
}
