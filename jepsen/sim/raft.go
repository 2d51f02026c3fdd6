package sim

import (
	"bytes"
	"errors"
	"slices"
	"time"

	"github.com/quorlock/quorlock/cluster/term"
	"github.com/quorlock/quorlock/fsm"
	"github.com/quorlock/quorlock/locks"
)

// retransmit is how often a Raft leader tries followers that are behind.
const retransmit = 60 * ms

type raftTerm int

var errDeposed = errors.New("leadership lost")

type entry struct {
	term   raftTerm
	batch  []byte        // nil in a barrier
	breaks []brokenHold  // what an operator did in the batch
	ended  []locks.Token // the holds that it deletes
}

type snapshot struct {
	index int
	data  []byte
}

// node is Raft with two short cuts: an election is one step, and a message
// carries the leader's whole log, which costs nothing because logs share memory.
type node struct {
	*process
	lease time.Duration
	down  bool

	// These survive a crash.
	term     raftTerm
	log      []*entry
	snapshot snapshot

	state   *fsm.State
	applied int
	arrived term.Instant // when a batch or a snapshot last came
	fresh   freshness

	leads   bool                   // in its own opinion
	matched []int                  // by process index
	futures map[*entry]func(error) // its own proposals
	leader  *leader                // the newest epoch
	epochs  []*leader              // all that still serve
}

func (n *node) instant() term.Instant { return term.Instant(n.clock()) }

func (n *node) boot() {
	n.life++ // what was sent to it while it was down is lost
	n.down, n.state, n.applied, n.fresh = false, fsm.New(), 0, freshness{}
	n.origin = n.world.between(0, time.Minute)
	n.arrived = n.instant()
	if n.snapshot.data != nil {
		n.restore(n.snapshot)
	}
}

func (n *node) restore(s snapshot) {
	if err := n.state.Restore(bytes.NewReader(s.data)); err != nil {
		n.world.violate("", n.world.now, "%s cannot restore a snapshot: %v", n.name, err)
	}
	n.snapshot, n.applied, n.arrived = s, s.index, n.instant()
	n.world.tally[restores]++
	n.world.checkReplica(n)
}

func (n *node) takeSnapshot() {
	if n.down || n.applied == 0 {
		return
	}
	var data bytes.Buffer
	if err := n.state.View().Snapshot(&data); err != nil {
		n.world.violate("", n.world.now, "%s cannot take a snapshot: %v", n.name, err)
	}
	n.snapshot = snapshot{n.applied, data.Bytes()}
}

func (n *node) crash(outage time.Duration) {
	w := n.world
	if n.down {
		return
	}
	w.log("", "%s crashes", n.name)
	silently := w.chance(0.3) // as in a power cut
	for _, l := range n.epochs {
		l.ended = true
		if !silently {
			l.hangUpAll()
		}
	}
	n.life++
	n.down, n.leads, n.pausedUntil, n.leader, n.epochs, n.futures = true, false, 0, nil, nil, nil
	w.operator.after(outage, func() {
		w.log("", "%s restarts", n.name)
		n.boot()
	})
}

func (n *node) running() bool { return !n.down && !n.paused() }

func (n *node) talksTo(peer *node) bool {
	return n.running() && peer.running() && n.reaches(peer.process) && peer.reaches(n.process)
}

func (n *node) lastTerm() raftTerm {
	if len(n.log) == 0 {
		return 0
	}
	return n.log[len(n.log)-1].term
}

// campaign makes n the leader if a quorum would vote for it.
func (n *node) campaign() bool {
	w := n.world
	voters := slices.DeleteFunc(slices.Clone(w.nodes), func(v *node) bool {
		ahead := v.lastTerm() > n.lastTerm() || (v.lastTerm() == n.lastTerm() && len(v.log) > len(n.log))
		return ahead || !n.talksTo(v)
	})
	if len(voters) <= len(w.nodes)/2 {
		return false
	}
	w.lastTerm++
	w.log("", "%s is elected", n.name)
	for _, v := range voters {
		v.hear(w.lastTerm)
	}
	n.leads, n.log = true, slices.Clip(n.log)
	n.matched, n.futures = make([]int, len(w.processes)), make(map[*entry]func(error))
	n.keepReplicating(n.term)
	n.startEpoch()
	return true
}

// hear notes a Raft term. If that deposes the node, its epoch finds out only later.
func (n *node) hear(t raftTerm) {
	if t <= n.term {
		return
	}
	n.term = t
	if n.leads {
		n.leads = false
		for _, e := range n.log[n.applied:] {
			if done := n.futures[e]; done != nil {
				n.after(n.world.linger(), func() { done(errDeposed) })
			}
		}
		n.futures = nil
		n.abandonEpoch()
	}
}

// propose appends an entry, and later reports what the FSM made of it.
func (n *node) propose(e *entry, done func(error)) {
	if !n.leads {
		n.after(n.world.linger(), func() { done(errDeposed) })
		return
	}
	e.term = n.term
	if e.batch != nil {
		n.arrived = n.instant()
	}
	n.log, n.futures[e] = append(n.log, e), done
	n.replicate()
}

func (n *node) keepReplicating(t raftTerm) {
	n.after(retransmit, func() {
		if n.leads && n.term == t {
			n.replicate()
			n.keepReplicating(t)
		}
	})
}

func (n *node) replicate() {
	t, log, committed, snap := n.term, n.log, n.applied, n.snapshot
	for _, f := range n.world.nodes {
		if f == n || n.matched[f.index] == len(log) || (!n.reaches(f.process) && n.world.chance(0.8)) {
			continue
		}
		n.send(f.process, func() {
			if f.down {
				return
			}
			f.hear(t)
			if f.term == t {
				f.store(log, committed, snap)
			}
			theirs := f.term
			f.send(n.process, func() {
				n.hear(theirs)
				if n.leads && n.term == t {
					n.acknowledged(f, len(log))
				}
			})
		})
	}
}

func (n *node) store(log []*entry, committed int, snap snapshot) {
	shared := min(len(log), len(n.log))
	for shared > 0 && log[shared-1] != n.log[shared-1] {
		shared--
	}
	if shared < len(log) {
		n.log = log
	}
	if shared < snap.index {
		n.restore(snap)
	}
	if slices.ContainsFunc(log[shared:], func(e *entry) bool { return e.batch != nil }) {
		n.arrived = n.instant()
	}
	n.applyUpTo(committed)
}

func (n *node) acknowledged(f *node, length int) {
	n.matched[f.index] = max(n.matched[f.index], length)
	copies := 1
	for _, matched := range n.matched {
		if matched >= length {
			copies++
		}
	}
	if copies > len(n.world.nodes)/2 && n.log[length-1].term == n.term {
		n.applyUpTo(length)
	}
}

func (n *node) applyUpTo(index int) {
	for n.applied < index {
		e := n.log[n.applied]
		var err error
		if e.batch != nil {
			err = n.state.Apply(e.batch)
		}
		n.applied++
		n.world.chosen(n.applied, e)
		n.world.checkReplica(n)
		if done := n.futures[e]; done != nil {
			delete(n.futures, e)
			n.after(n.world.stepDelay(), func() { done(err) })
		}
	}
}

// raftLeader returns the node that leads the newest Raft term, if any does.
func (w *world) raftLeader() *node {
	for _, n := range w.nodes {
		if n.leads && n.term == w.lastTerm {
			return n
		}
	}
	return nil
}

// elect has some node other than the given one win, if any can.
func (w *world) elect(not *node) {
	for _, i := range w.rng.Perm(len(w.nodes)) {
		if n := w.nodes[i]; n != not && n.campaign() {
			return
		}
	}
}

// keepElecting stands for the followers' election timers.
func (w *world) keepElecting() {
	heard := 0
	if leader := w.raftLeader(); leader != nil {
		for _, n := range w.nodes {
			if leader.talksTo(n) {
				heard++
			}
		}
	}
	if heard <= len(w.nodes)/2 {
		w.elect(nil)
	}
	w.operator.after(w.between(10*ms, 250*ms), w.keepElecting)
}

// brokenHold is an operator's Break of one hold.
type brokenHold struct {
	token locks.Token
	at    time.Duration
}
