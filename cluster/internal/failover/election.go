package failover

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/cluster/internal/peernet"
	"github.com/quorlock/quorlock/cluster/internal/raftnode"
)

// A node stands when a quorum has no leader and its log is the most up to date
// among them. So one broken connection deposes nobody, and there is one
// candidate, which can win.

// PreVote is a node's answer to another that has no leader. The first release
// gives only the first two fields.
type PreVote struct {
	LostToo   bool
	LastIndex uint64
	LastTerm  uint64
	Leads     bool // and can commit; or it is a candidate that may yet win
}

// preVoteMethod takes the asker's term.
const preVoteMethod peernet.Method[uint64, PreVote] = "Opinion"

func (d *Detector) preVote() PreVote {
	ctx, cancel := context.WithTimeout(d.ctx, d.noticeWait())
	defer cancel()
	_ = d.Raft.Changed().Until(ctx, func() bool { return d.Raft.Leaderless() || d.Raft.IsLeader() })
	last := d.Raft.LastEntry()
	leads := d.Raft.MayWin() || d.canCommit()
	return PreVote{LostToo: d.Raft.Leaderless() && !leads, LastIndex: last.Index, LastTerm: last.Term, Leads: leads}
}

// HoldElections runs until the node stops. It tries again and again while there is
// no leader: a candidate loses, or two split the vote, if the leader's last entry
// was still on its way to a disk when they compared logs.
func (d *Detector) HoldElections() {
	defer d.asking.Wait()
	first, most := d.roundTimeouts()
	for d.Raft.Changed().Until(d.ctx, d.Raft.Leaderless) == nil {
		for timeout := first; d.Raft.Leaderless() && d.ctx.Err() == nil; timeout = min(2*timeout, most) {
			d.runRound(timeout)
		}
	}
}

func (d *Detector) runRound(timeout time.Duration) {
	l, began := d.Raft.Leadership(), time.Now()
	// With no leader to have lost, an election may be under way: give it time first.
	if l.Leader == "" && !d.staysLeaderless(l, timeout/2) {
		return
	}
	if !d.Raft.MayWin() && d.winsPreVote(l, timeout) && d.staysLeaderless(l, 0) {
		if l.Leader != "" {
			d.Logger.Warn("the leader is gone; standing for election", "leader", identity.Name(l.Leader))
		}
		if err := d.Raft.Campaign(l.Term); err != nil && d.ctx.Err() == nil {
			d.Logger.Warn("cannot start an election", "error", err)
		}
	}
	d.staysLeaderless(l, d.roundInterval(timeout)-time.Since(began))
}

// staysLeaderless waits up to the given time for a change, and reports whether none came.
func (d *Detector) staysLeaderless(l raftnode.Leadership, length time.Duration) bool {
	changed := func() bool { return !d.Raft.Leaderless() || d.Raft.Leadership() != l }
	ctx, cancel := context.WithTimeout(d.ctx, length)
	defer cancel()
	_ = d.Raft.Changed().Until(ctx, changed)
	return !changed() && d.ctx.Err() == nil
}

type answer struct {
	from identity.ID
	PreVote
}

// winsPreVote asks the other voters. It waits for the lost leader's own answer
// only if there is no quorum without it: that node may have restarted.
func (d *Detector) winsPreVote(l raftnode.Leadership, timeout time.Duration) bool {
	voters := d.Raft.Members().Voters()
	if !slices.Contains(voters, d.ID) {
		return false
	}
	answers, awaited := make(chan answer, len(voters)), make(map[identity.ID]bool)
	for _, id := range voters {
		if id == d.ID {
			continue
		}
		awaited[id] = true
		d.asking.Go(func() { // it may outlast this round, because to cancel a call closes a shared connection
			ctx, cancel := context.WithTimeout(d.ctx, d.Timeouts.WithDial(timeout))
			defer cancel()
			vote, _ := d.askPreVote(ctx, id, l.Term) // no answer is no support
			answers <- answer{id, vote}
		})
	}
	mine, agreed := d.Raft.LastEntry(), 1
	quorum := func() bool { return agreed > len(voters)/2 }
	for len(awaited) > 0 && (len(awaited) > 1 || !awaited[l.Leader] || !quorum()) {
		a := <-answers
		delete(awaited, a.from)
		if a.Leads || (a.LostToo && a.betterThan(d.ID, mine)) {
			return false
		}
		if a.LostToo {
			agreed++
		}
	}
	return quorum()
}

// betterThan compares logs as Raft does, and prefers the lower ID if they are equal.
// A peer that gives no term is compared by index, as it compares this node.
func (a answer) betterThan(id identity.ID, last raftnode.EntryID) bool {
	return cmp.Or(
		cmp.Compare(cmp.Or(a.LastTerm, last.Term), last.Term),
		cmp.Compare(a.LastIndex, last.Index),
		cmp.Compare(id, a.from),
	) > 0
}
