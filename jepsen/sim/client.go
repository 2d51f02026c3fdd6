package sim

import (
	"time"

	"github.com/quorlock/quorlock/fastpath"
	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/session"
)

// client drives one session.State, and runs the workers that use it.
type client struct {
	*process
	ttl        time.Duration
	stallAfter time.Duration // without an answer, it looks for a newer leader
	timeout    time.Duration // without a leader, it fails its calls

	state      *session.State
	session    locks.SessionID
	connection *connection
	search     *leaderSearch
	heardAt    time.Duration // when the leader last answered, or had nothing to answer
	renewing   bool          // a renewal is awaited

	later   []func() // what callbacks want done, since they may not call the state
	holds   []*hold  // granted, and not yet seen to have ended
	working int      // workers that have not stopped
	served  time.Duration

	tendDue   session.Instant
	cacheable []*hold // the first use of each hold that was asked for as cached
	recalled  map[locks.RequestID]bool
}

// leaderSearch asks every node to attach the session.
type leaderSearch struct {
	asked   []time.Duration // by node: when the open request was made, or zero
	session locks.SessionID
}

func (c *client) instant() session.Instant { return session.Instant(c.clock()) }

func (c *client) boot() {
	w := c.world
	c.state, c.session, c.connection, c.search, c.holds, c.later = session.New(), 0, nil, nil, nil, nil
	c.state.OnDue, c.cacheable, c.recalled = c.tendAt, nil, make(map[locks.RequestID]bool)
	for c.working = 0; c.working < w.plan.workers; c.working++ {
		c.rest()
	}
	c.supervise()
}

func (c *client) crash() {
	c.world.log("", "%s crashes", c.name)
	c.world.watch(c)
	if c.connection != nil && c.world.chance(0.7) {
		c.close(c.connection)
	}
	for _, h := range c.world.history.claims {
		if h.client == c {
			h.waiting = false
			h.settle(c.world.now + leftBehind)
		}
	}
	c.life++
	c.pausedUntil = 0
	c.boot()
}

// step is all that the client does between two looks by the checker.
func (c *client) step(do func()) {
	c.world.watch(c)
	do()
	for len(c.later) > 0 {
		next := c.later[0]
		c.later = c.later[1:]
		next()
	}
	c.world.watch(c)
	if c.connection != nil && c.state.Outgoing() > 0 {
		c.connection.up.write(c.state.Take(nil))
	}
}

func (c *client) stepAfter(d time.Duration, do func()) { c.after(d, func() { c.step(do) }) }

// supervise keeps the client attached.
func (c *client) supervise() {
	w := c.world
	if c.connection != nil && c.state.Unanswered() == 0 && !c.renewing {
		c.heardAt = w.now
	}
	switch silence := w.now - c.heardAt; {
	case c.connection == nil:
		c.state.GiveUp(c.instant()-session.Instant(c.timeout), c.instant())
		c.askNodes()
	case silence > time.Second:
		c.lose(c.connection)
	case silence > c.stallAfter:
		c.askNodes()
	}
	c.stepAfter(w.between(5*ms, 40*ms), c.supervise)
}

// askNodes asks each node that has no request of this search outstanding.
func (c *client) askNodes() {
	w := c.world
	if c.search == nil {
		c.search = &leaderSearch{asked: make([]time.Duration, len(w.nodes)), session: c.session}
	}
	h := c.search
	for i, n := range w.nodes {
		if (h.asked[i] != 0 && w.now-h.asked[i] < time.Second) ||
			(c.connection != nil && c.connection.leader.node == n) || n.leader == nil {
			continue
		}
		h.asked[i] = w.now
		sent, life := c.instant(), c.life
		answer := func(k *connection, r renewal, expired bool) {
			n.send(c.process, func() {
				h.asked[i] = 0
				if c.life == life {
					c.step(func() { c.found(h, k, sent, r, expired) })
				}
			})
		}
		c.send(n.process, func() {
			if n.leader == nil {
				answer(nil, renewal{}, false)
			} else {
				n.leader.attach(c, h.session, answer)
			}
		})
	}
}

func (c *client) found(h *leaderSearch, k *connection, sent session.Instant, r renewal, expired bool) {
	switch {
	case h != c.search:
		if k != nil {
			c.close(k)
		}
	case expired:
		c.lose(c.connection)
		c.expire()
	case k != nil:
		c.lose(c.connection)
		c.world.log("", "%s attaches to %s in epoch %d", c.name, k.leader.name, k.leader.epoch.Epoch())
		c.connection, c.search, c.session, c.heardAt, c.renewing = k, nil, r.session, c.world.now, false
		c.state.Renewed(sent, r.at, r.deadline)
		c.state.Attached(c.instant())
		c.keepRenewing(k, sent, time.Duration(c.instant()-sent) > 20*ms)
	}
}

func (c *client) expire() {
	c.world.log("", "%s hears that its session has expired", c.name)
	c.world.tally[expiredSessions]++
	c.session, c.search = 0, nil
	c.state.End(session.SessionExpired, "")
}

// lose gives up a connection, if it is the current one.
func (c *client) lose(k *connection) {
	if k == nil || k != c.connection {
		return
	}
	c.world.log("", "%s loses its connection to %s", c.name, k.leader.name)
	c.connection = nil
	c.state.Detached(c.instant())
	c.close(k)
}

func (c *client) close(k *connection) {
	c.send(k.leader.process, func() { k.leader.step(k.close) })
}

func (c *client) keepRenewing(k *connection, last session.Instant, atOnce bool) {
	wait := c.when(time.Duration(last)+c.ttl/3) - c.world.now
	if atOnce {
		wait = 0
	}
	c.stepAfter(wait, func() {
		if c.connection != k {
			return
		}
		c.renewing = true
		sent, acked := c.instant(), c.state.Acked()
		answer := func(r renewal, alive bool) {
			if c.connection != k {
				return
			}
			c.renewing = false
			if !alive {
				c.lose(k)
				return
			}
			c.state.Renewed(sent, r.at, r.deadline)
			c.keepRenewing(k, sent, false)
		}
		c.send(k.leader.process, func() {
			k.leader.renew(k, acked, func(r renewal, alive bool) {
				k.leader.send(c.process, func() { c.step(func() { answer(r, alive) }) })
			})
		})
	})
}

func (c *client) receive(k *connection) {
	if c.connection != k {
		return
	}
	c.step(func() {
		var m fastpath.Completion
		k.down.read(func(frame []byte) error {
			err := fastpath.ParseCompletion(frame, &m)
			if err == nil {
				if c.world.trace != nil {
					c.world.log(wire, "%s receives %s %d: number %d, batch %d, watermark %d",
						c.name, m.Status, m.ID, m.Number, m.Batch, m.Committed)
				}
				c.world.checkCap(k.leader, &m)
				if m.Status == locks.Recalled {
					c.world.recalled(c, m.ID)
				}
				c.state.Receive(&m, c.instant())
			}
			return err
		})
		if !c.renewing {
			c.heardAt = c.world.now
		}
		if c.state.Expired() {
			c.lose(k)
			c.expire()
		}
	})
}

// call submits a request. Then is told whether the leader's answer is in the
// call; if not, the call has failed or been cancelled.
func (c *client) call(call *session.Call, then func(answered bool)) {
	w, over := c.world, false
	call.OnDone = func() {
		if over {
			w.violate("", w.now, "%s: a call to %s finished twice", c.name, call.Request.Op)
		}
		over = true
		answered := call.Failure == session.Live
		if answered {
			c.served = w.now
		}
		c.later = append(c.later, func() { then(answered) })
	}
	c.state.Submit(call, c.instant())
	if w.phase == faulty && w.chance(w.plan.cancels) {
		c.stepAfter(w.upTo(100*ms), func() {
			if !over {
				over = true
				w.tally[cancels]++
				c.state.AbandonAt(call, c.instant())
				then(false)
			}
		})
	}
}
