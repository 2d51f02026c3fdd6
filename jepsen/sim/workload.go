package sim

import (
	"slices"
	"time"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/session"
)

const (
	semaphore = "sem"
	permits   = 3
	register  = "a" // the lock whose value its holders count up
)

var lockNames = []string{register, "b", "c"}

// jobs are what a worker may do. Each ends by calling rest. A worker has one
// claim at a time, so no wait is a deadlock.
var jobs = []func(*client){
	(*client).lockAlone, (*client).lockAlone, (*client).lockShared, (*client).lockSeveral,
	(*client).takePermits, (*client).lockDetached, (*client).count, (*client).draw, (*client).pin,
}

// rest has a worker do its next job after a while, or stop.
func (c *client) rest() {
	w := c.world
	pause := w.upTo(w.plan.think)
	if c != w.clients[0] {
		pause += w.between(0, w.plan.rivalsThink)
	}
	if w.phase == healed && w.now > w.plan.length+300*ms {
		pause += max(w.calmSince-w.now, 0) // there is little to learn until then
	}
	c.stepAfter(pause, func() {
		if w.phase == draining {
			c.working--
			if c.working == 0 && w.plan.emptyCaches {
				c.emptyCache()
			}
		} else {
			pick(w, w.plan.jobs...)(c)
		}
	})
}

func (w *world) guarantee() locks.Flags {
	if lull := w.now > w.plan.lullAt && w.now < w.fastAgain; !lull && w.chance(w.plan.fast) {
		return locks.Fast
	}
	return 0
}

func (w *world) lockName() string { return pick(w, lockNames[:w.plan.names]...) }

func (c *client) lockAlone() {
	c.lock(locks.Request{Names: []string{c.world.lockName()}, Flags: locks.WithValue})
}

func (c *client) lockShared() {
	flags := pick(c.world, locks.Shared, locks.Shared, locks.Shared|locks.Pass)
	c.lock(locks.Request{Names: []string{c.world.lockName()}, Flags: flags})
}

func (c *client) lockSeveral() {
	w := c.world
	names := slices.Clone(lockNames)
	w.rng.Shuffle(len(names), func(i, j int) { names[i], names[j] = names[j], names[i] })
	c.lock(locks.Request{Names: names[:2+w.rng.IntN(2)], Flags: pick(w, 0, 0, locks.Shared)})
}

func (c *client) takePermits() {
	c.lock(locks.Request{Names: []string{semaphore}, Limit: permits, Weight: pick[uint32](c.world, 1, 1, 2, 3)})
}

func (c *client) lockDetached() {
	w := c.world
	c.lock(locks.Request{Names: []string{w.lockName()}, Flags: locks.Detached, TTL: w.between(100*ms, 600*ms)})
}

func (c *client) lock(r locks.Request) {
	w := c.world
	r.Wait = pick(w, 0, w.upTo(300*ms), locks.WaitForever, locks.WaitForever)
	cached := r.Flags.Has(locks.Cached)
	if r.TTL == 0 && !cached && w.chance(w.plan.ttls) {
		r.TTL = w.between(30*ms, 500*ms)
	}
	if !r.Flags.Has(locks.Detached) && w.chance(w.plan.onDisconnect) {
		r.Flags |= locks.OnDisconnect
	}
	if w.chance(0.25) != cached { // only such a call waits in the cache
		r.Flags |= locks.Provisional
	}
	c.acquire(r, nil, func(h *hold) {
		if h == nil {
			c.rest()
		} else {
			c.use(h)
		}
	})
}

// acquire passes on the hold, or nil if there is none.
func (c *client) acquire(r locks.Request, from *hold, then func(*hold)) {
	w := c.world
	r.Op, r.Flags = locks.OpAcquire, r.Flags|w.guarantee()
	h := w.asked(c, r, from != nil)
	call := &session.Call{Request: r, Makes: &h.state, OnQueued: func() { w.queued(h) }}
	h.call = call
	w.beforeRecall(h)
	if from != nil {
		call.On = &from.state
		h.request.TTL, h.renewedAt = from.request.TTL, from.renewedAt // a conversion inherits its deadline
	}
	c.call(call, func(answered bool) {
		h.waiting, h.id = false, call.Request.ID
		if !answered || call.Result.Status != locks.Granted {
			w.refused(h, call, answered)
			then(nil)
			return
		}
		w.granted(h, &call.Result)
		if w.plan.validateEvery > 0 {
			w.keepValidating(h)
		}
		if w.chance(w.plan.alarms) {
			c.alarm(h)
		}
		if !h.state.Durable() && !h.hit && c.connection != nil {
			h.slow = w.grantedFromMemory(c.connection.leader) && w.chance(0.7)
		}
		then(h)
	})
}

// alarm ends a hold the moment that its time is up, as its context does. Other
// holders look only when they next act, and may have been renewed by then.
func (c *client) alarm(h *hold) {
	if c.state.Check(&h.state, c.instant()) {
		c.stepAfter(c.when(time.Duration(c.state.Expiry(&h.state)))-c.world.now, func() { c.alarm(h) })
	}
}

// use works under a hold for a while, and then does something with it.
func (c *client) use(h *hold) {
	w := c.world
	work := w.upTo(w.plan.work)
	if w.phase == faulty && (h.slow || w.chance(0.02)) {
		work = w.between(0, maxOutage)
	}
	c.stepAfter(work, func() {
		plain := len(h.request.Names) == 1 && h.request.Limit == 0 && !h.request.Flags.Has(locks.Detached)
		switch {
		case !c.state.Check(&h.state, c.instant()):
			c.rest()
		case h.request.TTL != 0 && w.chance(0.4):
			c.extend(h)
		case h.request.TTL != 0 && w.phase == faulty && w.chance(0.15): // leave it to expire
			c.stepAfter(h.request.TTL+w.upTo(400*ms), func() { c.release(h) })
		case plain && w.chance(w.plan.conversions):
			c.convert(h)
		case h.request.Flags.Has(locks.WithValue) && h.request.Names[0] == register && w.chance(0.5):
			pick(w, (*client).replaceAndUnlock, (*client).replaceAndUnlock, (*client).replace)(c, h)
		case h.cached() && w.chance(0.05):
			c.releaseDuringCall(h)
		default:
			c.release(h)
		}
	})
}

func (c *client) release(h *hold) {
	if c.state.Check(&h.state, c.instant()) {
		c.unlock(h, c.rest)
	} else {
		c.rest()
	}
}

func (c *client) unlock(h *hold, then func()) {
	w := c.world
	call := &session.Call{Request: locks.Request{Op: locks.OpRelease, Flags: w.guarantee()}, On: &h.state}
	c.call(call, func(answered bool) {
		if answered {
			h.settle(w.now)
		}
		then()
	})
}

func (c *client) extend(h *hold) {
	w, asked := c.world, c.world.now
	call := &session.Call{
		Request: locks.Request{Op: locks.OpExtend, Flags: w.guarantee(), TTL: h.request.TTL}, On: &h.state,
	}
	c.call(call, func(answered bool) {
		if answered && call.Result.Status == locks.OK {
			w.extended(h, asked)
		}
		c.use(h)
	})
}

// convert upgrades a shared hold, or downgrades an exclusive one.
func (c *client) convert(from *hold) {
	r := locks.Request{Names: from.request.Names, Flags: ^from.request.Flags & locks.Shared, Wait: locks.WaitForever}
	c.acquire(r, from, func(h *hold) {
		if h == nil {
			c.release(from)
			return
		}
		c.world.tally[conversions]++
		if c.state.Check(&from.state, c.instant()) {
			c.unlock(from, func() {})
		}
		c.use(h)
	})
}

func (c *client) replaceAndUnlock(h *hold) {
	w := c.world
	write := w.newWrite(h)
	call := &session.Call{Request: write.request(), On: &h.state}
	c.call(call, func(answered bool) {
		if answered {
			w.wrote(write, call.Result.Status)
			h.settle(w.now)
		}
		c.rest()
	})
}

func (c *client) count() {
	w := c.world
	add := w.newAddition()
	call := &session.Call{Request: add.request()}
	call.Request.Flags |= w.guarantee()
	c.call(call, func(answered bool) {
		if answered {
			w.added(c, add, &call.Result)
		}
		c.rest()
	})
}

func (c *client) draw() {
	w := c.world
	floor, asked := w.history.highestNumber, w.now
	call := &session.Call{Request: locks.Request{Op: locks.OpNext, Flags: w.guarantee(), Names: []string{sequence}}}
	c.call(call, func(answered bool) {
		if answered {
			w.drew(c, &call.Result, floor, asked)
		}
		c.rest()
	})
}

// pin opens or closes a name's handle.
func (c *client) pin() {
	w := c.world
	r := locks.Request{Op: pick(w, locks.OpOpen, locks.OpClose), Names: []string{w.lockName()}}
	c.call(&session.Call{Request: r}, func(bool) { c.rest() })
}
