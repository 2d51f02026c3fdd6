package sim

import (
	"time"

	"github.com/quorlock/quorlock/fsm"
	"github.com/quorlock/quorlock/locks"
)

// readPoll is how often a read looks again at what it waits for.
const readPoll = 5 * ms

// readPoint is a commit that covers all that a leader had done when it was asked.
type readPoint struct {
	position fsm.Position
	log      []*entry // committed, up to the batch at least
}

// freshness is a node's newest read point: its epoch, and when it was asked for.
type freshness struct {
	epoch fsm.Epoch // zero if there has been none in this life
	asked time.Duration
}

// keepValidating has a resource ask about a hold at any node, until once after the hold has ended.
func (w *world) keepValidating(h *hold) {
	w.operator.after(w.upTo(w.plan.validateEvery), func() {
		if w.phase == draining {
			return
		}
		v := &validation{hold: h, name: pick(w, h.request.Names...), node: pick(w, w.nodes...), asked: w.now}
		if w.chance(w.plan.staleReads) {
			v.allowance = w.between(20*ms, 900*ms)
		}
		w.operator.send(v.node.process, func() { v.node.validate(v) })
		if h.live() && w.now < h.from+maxOutage {
			w.keepValidating(h)
		}
	})
}

func (n *node) validate(v *validation) {
	if n.down {
		return
	}
	w, age := n.world, n.clock()-n.fresh.asked
	if n.fresh.epoch != 0 && age+locks.Drift(age) < v.allowance {
		if verdict := n.state.CheckStale(v.name, v.hold.token, n.fresh.epoch); verdict != fsm.TooNew {
			w.tally[staleAnswers]++
			w.validated(v, verdict == fsm.Held)
			return
		}
	}
	n.catchUp(func() {
		w.tally[exactAnswers]++
		w.validated(v, n.state.Check(v.name, v.hold.token) == fsm.Held)
	})
}

// catchUp calls then once the node has applied a new read point, or never. The
// node may ask one that only thinks that it leads.
func (n *node) catchUp(then func()) {
	w, asked, life := n.world, n.clock(), n.life
	source := w.victim()
	n.send(source.process, func() {
		if source.leader == nil {
			return
		}
		source.leader.readPoint(func(p readPoint) {
			source.send(n.process, func() {
				if n.life != life {
					return // the connection has gone, and so has the clock that it was asked by
				}
				n.awaitApplied(p, w.now+maxOutage, func() {
					if asked > n.fresh.asked {
						n.fresh = freshness{p.position.Epoch, asked}
					}
					then()
				})
			})
		})
	})
}

// readPoint waits out the fence, behind which an earlier leader may still be granting.
func (l *leader) readPoint(answer func(readPoint)) {
	l.step(func() {
		if l.epoch.Fenced() {
			l.after(4*readPoll, func() { l.readPoint(answer) })
			return
		}
		l.waits = append(l.waits, wait{l.epoch.Sync(), func(committed bool) {
			if committed {
				answer(readPoint{fsm.Position{Epoch: l.epoch.Epoch(), Seq: l.epoch.Committed()}, l.log[:l.applied]})
			}
		}})
	})
}

// awaitApplied takes the read point for news of a commit, once the node has stored its entries.
func (n *node) awaitApplied(p readPoint, deadline time.Duration, then func()) {
	if last := len(p.log) - 1; last < len(n.log) && n.log[last] == p.log[last] && !n.down {
		n.applyUpTo(len(p.log))
	}
	switch {
	case n.down, n.world.now > deadline:
	case n.state.Summary().Position.Before(p.position):
		n.after(readPoll, func() { n.awaitApplied(p, deadline, then) })
	default:
		then()
	}
}
