package sim

import "time"

// maxOutage bounds every fault, so that the run knows when the last has worn off.
const maxOutage = 900 * ms

// faults are what may strike at any moment. Each run has some of them.
var faults = []func(*world){
	(*world).crashNode, (*world).crashAll, (*world).pauseNode, (*world).cutNodes, (*world).depose,
	(*world).needlessElection, (*world).handOver, (*world).doubt, (*world).snapshot,
	(*world).pauseClient, (*world).cutClient, (*world).loseReplies, (*world).breakLink, (*world).crashClient,
	(*world).breakLock, (*world).breakLock,
}

func (w *world) keepStriking() {
	w.operator.after(w.between(0, w.plan.faultEvery), func() {
		if w.phase == faulty {
			pick(w, w.plan.faults...)(w)
			w.keepStriking()
		}
	})
}

// opening is a moment at which a failover is most likely to show a flaw.
// Faults at random times would seldom fall in one. It reports whether one will.
func (w *world) opening(kind goal, l *leader) bool {
	if w.phase != faulty || !w.chance(w.plan.aim[kind]) {
		return false
	}
	w.operator.after(w.upTo(4*w.plan.latency), func() {
		if w.phase != faulty || w.raftLeader() != l.node || l.ended {
			return
		}
		w.tally[kind]++
		if kind == insideFence && w.chance(0.7) {
			w.elect(l.node) // its predecessor may be cut off still, and the quorum need it
		} else {
			pick(w, (*world).depose, (*world).depose, (*world).depose, (*world).crashNode, (*world).doubt)(w)
		}
	})
	return true
}

func (w *world) grantedFromMemory(l *leader) (struck bool) {
	if l.justGaveUp {
		l.justGaveUp = false
		return w.opening(leaseGivenUp, l)
	}
	return w.opening(beforeCommit, l)
}

// delayCommit returns how long a leader takes to hear of a commit. At times it
// has been deposed by then, and does not know.
func (w *world) delayCommit(l *leader) time.Duration {
	if w.phase != faulty || w.raftLeader() != l.node || !w.chance(w.plan.aim[afterCommit]) {
		return 0
	}
	w.tally[afterCommit]++
	w.isolate(l.node, maxOutage, false)
	return w.between(0, maxOutage*2/3)
}

func (w *world) outage() time.Duration {
	return pick(w, w.upTo(maxOutage), w.between(100*ms, maxOutage))
}

// victim is the leader, more often than not.
func (w *world) victim() *node {
	if n := w.raftLeader(); n != nil && w.chance(0.7) {
		return n
	}
	return pick(w, w.nodes...)
}

func (w *world) atLeader(do func(*leader)) {
	if n := w.raftLeader(); n != nil && n.leader != nil {
		l := n.leader
		l.after(0, func() { do(l) })
	}
}

func (w *world) electSoon(not *node) { w.operator.after(w.upTo(100*ms), func() { w.elect(not) }) }

func (w *world) crashNode() {
	n := w.victim()
	if n.leads {
		w.electSoon(n)
	}
	n.crash(w.outage())
}

func (w *world) crashAll() {
	for _, n := range w.nodes {
		n.crash(w.upTo(maxOutage / 2))
	}
}

func (w *world) pause(p *process) {
	d := w.outage()
	w.log("", "%s is paused for %v", p.name, d)
	p.pausedUntil = max(p.pausedUntil, w.now+d)
}

func (w *world) pauseNode()   { w.pause(w.victim().process) }
func (w *world) pauseClient() { w.pause(pick(w, w.clients...).process) }
func (w *world) crashClient() { pick(w, w.clients...).crash() }

func (w *world) cut(from, to *process, d time.Duration) {
	w.log("", "%s cannot reach %s for %v", from.name, to.name, d)
	from.cut(to, d)
}

// cutNodes makes one-way partitions and bridges.
func (w *world) cutNodes() {
	for range 1 + w.rng.IntN(3) {
		if from, to := pick(w, w.nodes...), pick(w, w.nodes...); from != to {
			w.cut(from.process, to.process, w.outage())
		}
	}
}

func (w *world) depose() {
	if old := w.raftLeader(); old != nil {
		w.isolate(old, w.outage(), w.chance(0.4))
	}
}

// isolate cuts a leader off from the other nodes, which elect another. It
// serves on, to the clients that are cut off with it or have not noticed. If it
// is only deaf, its entries still arrive.
func (w *world) isolate(old *node, d time.Duration, deaf bool) {
	w.log("", "%s is cut off from its peers for %v (only inbound: %t)", old.name, d, deaf)
	for _, n := range w.nodes {
		if n == old {
			continue
		}
		n.cut(old.process, d)
		if !deaf {
			old.cut(n.process, d)
		}
	}
	for _, c := range w.clients {
		switch w.rng.IntN(3) {
		case 0:
			for _, n := range w.nodes {
				if n != old {
					c.cut(n.process, d)
				}
			}
		case 1:
			c.stepAfter(w.upTo(100*ms), func() { c.lose(c.connection) })
		}
	}
	w.electSoon(old)
}

func (w *world) needlessElection() { w.elect(nil) }
func (w *world) handOver()         { w.atLeader((*leader).handOver) }
func (w *world) doubt()            { w.atLeader((*leader).abandonEpoch) }

func (w *world) snapshot() {
	for _, n := range w.nodes {
		if w.chance(0.7) {
			n.takeSnapshot()
		}
	}
}

// beforeRecall aims at the client that last had a name cached, as another asks for it.
// The recall is then lost with its connection, or goes unanswered for too long.
func (w *world) beforeRecall(h *hold) {
	last := w.history.lastCached[h.subject]
	if last == nil || last.client == h.client || w.phase != faulty || !w.chance(w.plan.aim[beforeRecall]) {
		return
	}
	w.tally[beforeRecall]++
	if h.request.Wait == 0 {
		w.cutOff(last.client, w.between(maxOutage*2/3, maxOutage))
	} else {
		w.loseRepliesTo(last.client)
	}
}

func (w *world) cutClient() { w.cutOff(pick(w, w.clients...), w.outage()) }

func (w *world) cutOff(c *client, d time.Duration) {
	w.log("", "%s is cut off for %v", c.name, d)
	for _, n := range w.nodes {
		c.cut(n.process, d)
		n.cut(c.process, d)
	}
}

func (w *world) loseReplies() { w.loseRepliesTo(pick(w, w.clients...)) }

// loseRepliesTo lets requests through, and breaks the connection before their answers arrive.
func (w *world) loseRepliesTo(c *client) {
	d := w.upTo(200 * ms)
	if k := c.connection; k != nil {
		w.cut(k.leader.process, c.process, d)
		c.stepAfter(d, func() { c.lose(k) })
	}
}

func (w *world) breakLink() {
	c := pick(w, w.clients...)
	c.stepAfter(0, func() { c.lose(c.connection) })
}

func (w *world) breakLock() {
	name := w.lockName()
	for _, c := range w.clients {
		for _, h := range c.holds {
			name = h.request.Names[0]
		}
	}
	if old := w.raftLeader(); old != nil && w.chance(0.5) {
		w.isolate(old, w.outage(), false) // the revocation will not commit
	}
	w.atLeader(func(l *leader) { l.breakLock(name) })
}
