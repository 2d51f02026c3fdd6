package cluster

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/hashicorp/raft"
)

// Nodes hold their own pre-vote, and Raft's timers are set long as a last
// resort. Those timers cannot tell a busy leader from a dead one, and to depose
// a busy one brings its whole fleet down on the next.
//
// A node stands when a quorum has no leader and it has the best log among them.
// So one broken link deposes nobody, and there is one candidate, which can win.
// None of this bears on safety, which does not depend on when elections are held.

// opinion is a node's answer to another that has no leader. The first release
// gives only the first two fields.
type opinion = struct {
	LostToo   bool
	LastIndex uint64
	LastTerm  uint64
	Leads     bool // and can commit; or it is a candidate that may yet win
}

// Opinion waits a little, because followers do not notice at quite the same moment.
func (s service) Opinion(_ uint64, o *opinion) error {
	n := s.node
	ctx, cancel := context.WithTimeout(n.ctx, n.cfg.FailureTimeout/4)
	defer cancel()
	_ = n.suspicion.until(ctx, func() bool { return n.leaderless() || n.raft.State() == raft.Leader })
	last := n.lastEntry()
	leads := n.mayWin() || (n.raft.State() == raft.Leader && !n.stalled())
	*o = opinion{LostToo: n.leaderless() && !leads, LastIndex: last.index, LastTerm: last.term, Leads: leads}
	return nil
}

// leaderless reports whether this node knows of no leader, or has lost it.
func (n *Node) leaderless() bool {
	r := n.currentReign()
	return r.leader == "" || (r.leader != n.id && n.suspected.Load() == r.term)
}

// mayWin reports a candidate that nobody has refused, and that has not waited too long.
func (n *Node) mayWin() bool {
	if n.raft.State() != raft.Candidate || n.transport.refusedIn.Load() == n.raft.CurrentTerm() {
		return false
	}
	stood := n.transport.stoodAt.Load()
	return stood != nil && time.Since(*stood) < n.timeouts.stall()
}

func (n *Node) lastEntry() entryID {
	var entry raft.Log
	last, snapshot := n.raft.LastIndex(), n.snapshots.newest()
	if last <= snapshot.index || n.store.GetLog(last, &entry) != nil {
		return entryID{last, snapshot.term}
	}
	return entryID{last, entry.Term}
}

// campaign runs for the node's whole life. It tries again and again while there
// is no leader: a candidate loses, or two split the vote, if the leader's last
// entry was still on its way to a disk when they compared logs.
func (n *Node) campaign() {
	for n.suspicion.until(n.ctx, n.leaderless) == nil {
		// A busy peer may be slow to answer, so each round waits longer than the last.
		patience := n.cfg.FailureTimeout / 2
		for ; n.leaderless() && n.ctx.Err() == nil; patience = min(2*patience, 4*n.cfg.FailureTimeout) {
			r, began := n.currentReign(), time.Now()
			// Without a leader to suspect, an election may be under way: give it time first.
			if r.leader == "" && !n.stillLeaderless(r, patience/2) {
				continue
			}
			if !n.mayWin() && n.bestPlaced(r, patience) && n.stillLeaderless(r, 0) {
				n.stand(r)
			}
			n.stillLeaderless(r, min(patience, n.cfg.FailureTimeout)/4-time.Since(began))
		}
	}
}

// stillLeaderless waits up to d for a change, and reports whether none came.
func (n *Node) stillLeaderless(r reign, d time.Duration) bool {
	changed := func() bool { return !n.leaderless() || n.currentReign() != r }
	ctx, cancel := context.WithTimeout(n.ctx, d)
	defer cancel()
	_ = n.suspicion.until(ctx, changed)
	return !changed() && n.ctx.Err() == nil
}

func (n *Node) stand(r reign) {
	if n.raft.State() == raft.Candidate {
		if n.mayWin() || n.transport.withdraw(r.term) != nil || !n.leaderless() {
			return
		}
	}
	if r.leader != "" {
		n.log.Warn("the leader is gone; standing for election", "leader", nameOf(r.leader))
	}
	if err := n.transport.electSelf(); err != nil && n.ctx.Err() == nil {
		n.log.Warn("cannot start an election", "error", err)
	}
}

// bestPlaced asks the other voters. It waits for the leader that this node has
// lost only if there is no quorum without it: it may have restarted.
func (n *Node) bestPlaced(r reign, patience time.Duration) bool {
	voters := n.voters()
	if !slices.Contains(voters, n.id) {
		return false
	}
	type answer struct {
		from raft.ServerID
		opinion
	}
	answers, awaited := make(chan answer, len(voters)), make(map[raft.ServerID]bool)
	for _, id := range voters {
		if id == n.id {
			continue
		}
		awaited[id] = true
		n.tasks.Go(func() {
			ctx, cancel := context.WithTimeout(n.ctx, n.timeouts.withDial(patience))
			defer cancel()
			o, _ := call[opinion](ctx, n, id, "Opinion", r.term) // no answer is no support
			answers <- answer{id, o}
		})
	}
	mine, agreed := n.lastEntry(), 1
	quorum := func() bool { return agreed > len(voters)/2 }
	for len(awaited) > 0 && (len(awaited) > 1 || !awaited[r.leader] || !quorum()) {
		a := <-answers
		delete(awaited, a.from)
		// A peer that gives no term is compared by index, as it compares this node.
		order := cmp.Or(cmp.Compare(cmp.Or(a.LastTerm, mine.term), mine.term), cmp.Compare(a.LastIndex, mine.index), cmp.Compare(n.id, a.from))
		if a.Leads || (a.LostToo && order > 0) {
			return false
		}
		if a.LostToo {
			agreed++
		}
	}
	return quorum()
}
