package sim

import (
	"math"
	"time"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/session"
)

// cachedJobs use the same names as the other jobs.
var cachedJobs = []func(*client){
	(*client).lockCached, (*client).lockCachedWithValue, (*client).shareCached, (*client).takePermitsCached,
	(*client).putUnheld,
}

func (c *client) lockCached() {
	c.lock(locks.Request{Names: []string{c.world.lockName()}, Flags: locks.Cached})
}

func (c *client) lockCachedWithValue() {
	c.lock(locks.Request{Names: []string{c.world.lockName()}, Flags: locks.Cached | locks.WithValue})
}

func (c *client) shareCached() {
	flags := locks.Cached | locks.Shared | pick(c.world, 0, 0, 0, locks.Pass)
	c.lock(locks.Request{Names: []string{c.world.lockName()}, Flags: flags})
}

func (c *client) takePermitsCached() {
	weight := pick[uint32](c.world, 1, 1, 1, 2)
	c.lock(locks.Request{Names: []string{semaphore}, Flags: locks.Cached, Limit: permits, Weight: weight})
}

// putUnheld needs its name to be free, as a try does. Its condition never holds, so it changes nothing.
func (c *client) putUnheld() {
	w := c.world
	r := locks.Request{Op: locks.OpStore, Names: []string{w.lockName()}, Version: math.MaxInt64}
	try := &hold{client: c, request: r, subject: r.Names[0], askedAt: w.now}
	w.log(try.subject, "%s puts %s without a hold", c.name, try.subject)
	call := &session.Call{Request: r}
	c.call(call, func(answered bool) {
		if answered && call.Result.Status == locks.Busy {
			w.checkBusy(try)
		}
		c.rest()
	})
}

// replace changes the register and keeps the hold, whose next use must not see the old value.
func (c *client) replace(h *hold) {
	write := c.world.newWrite(h)
	call := &session.Call{Request: write.request(), On: &h.state}
	call.Request.Flags &^= locks.Unlock
	c.call(call, func(answered bool) {
		if answered {
			c.world.wrote(write, call.Result.Status)
		}
		c.release(h)
	})
}

// releaseDuringCall lets go of a hold while another goroutine has a call under it.
func (c *client) releaseDuringCall(h *hold) {
	h.calling = true
	extend := locks.Request{Op: locks.OpExtend, Flags: c.world.guarantee(), TTL: time.Second}
	c.call(&session.Call{Request: extend, On: &h.state}, func(bool) { h.calling = false })
	c.release(h)
}

// tendAt is the cache's timer. It fires only when asked to, so that a forgotten request shows.
func (c *client) tendAt(due session.Instant) {
	c.tendDue = due
	c.stepAfter(c.when(time.Duration(due))-c.world.now, func() {
		if c.tendDue == due {
			c.tendDue = 0
			c.state.Tend(c.instant())
		}
	})
}

// emptyCache spares a run the wait for idle holds to go back by themselves.
func (c *client) emptyCache() {
	c.state.Uncache(c.instant())
	for _, h := range c.state.Holds() {
		c.call(&session.Call{Request: locks.Request{Op: locks.OpRelease}, On: h}, func(bool) {})
	}
}
