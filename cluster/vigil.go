package cluster

import (
	"context"
	"errors"
	"net"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/raft"
)

// Followers keep a vigil over their leader, to replace it sooner than Raft's
// randomised timers would: at once when its process dies, and after
// FailureTimeout when it falls silent or cannot commit. None of this bears on
// safety, which does not depend on when elections are held.

const beatsPerTimeout = 5

// sendBeats shows one follower that this node leads and is able to commit.
func (n *Node) sendBeats(conn net.Conn) {
	defer func() { _ = conn.Close() }()
	every := n.cfg.FailureTimeout / beatsPerTimeout
	for n.raft.State() == raft.Leader && !n.stalled() {
		_ = conn.SetWriteDeadline(time.Now().Add(n.timeouts.stall()))
		// All followers' beats fall together, so that an idle leader wakes once for them.
		if _, err := conn.Write([]byte{0}); err != nil || !pause(n.ctx, every-time.Duration(n.now())%every, nil) {
			return
		}
	}
}

// keepVigil watches one leader until ctx ends.
func (n *Node) keepVigil(ctx context.Context, r reign) {
	var campaign sync.WaitGroup
	defer campaign.Wait()
	campaign.Go(func() { n.campaign(ctx, r) })
	for delay := time.Duration(0); pause(ctx, delay, nil); {
		if n.hearBeats(ctx, r) {
			delay = 0 // the link broke; only a failed reconnect says that the leader did
		} else if ctx.Err() == nil {
			n.suspect(r.term)
			delay = redialPause
		}
	}
}

// hearBeats follows one link to its end, and reports whether it had beats and
// then broke, as opposed to having none or falling silent.
func (n *Node) hearBeats(ctx context.Context, r reign) (broke bool) {
	dialing, cancel := context.WithTimeout(ctx, n.timeouts.withDial(n.cfg.FailureTimeout))
	defer cancel()
	conn, err := n.dialNode(dialing, r.leader, linkBeats)
	if err != nil {
		return false
	}
	defer func() { _ = conn.Close() }()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	read := func(patience time.Duration) error {
		_ = conn.SetReadDeadline(time.Now().Add(patience))
		_, err := conn.Read(make([]byte, 64))
		return err
	}
	second := n.cfg.FailureTimeout / beatsPerTimeout
	for heard := false; ; heard = true {
		// Two reads, so that a pause of this process is not taken for the leader's.
		if err = read(n.cfg.FailureTimeout - second); errors.Is(err, os.ErrDeadlineExceeded) {
			err = read(second)
		}
		if err != nil {
			return heard && !errors.Is(err, os.ErrDeadlineExceeded)
		}
		n.suspect(0)
	}
}

// suspect records the term whose leader this node has lost, or zero.
func (n *Node) suspect(term uint64) {
	if n.suspected.Swap(term) != term {
		n.suspicion.fire()
	}
}

// opinion is a follower's answer to another that has lost the leader.
type opinion = struct {
	LostToo   bool
	LastIndex uint64
}

// Opinion waits a little, because followers do not notice at quite the same moment.
func (s service) Opinion(term uint64, o *opinion) error {
	n := s.node
	ctx, cancel := context.WithTimeout(n.ctx, n.cfg.FailureTimeout/4)
	defer cancel()
	lost := n.suspicion.until(ctx, func() bool { return n.suspected.Load() == term }) == nil
	*o = opinion{LostToo: lost && (n.raft.CurrentTerm() == term || n.currentReign().leader == ""), LastIndex: n.raft.LastIndex()}
	return nil
}

// campaign stands for election when a quorum has lost the leader and this node
// has the longest log among them. So one broken link deposes nobody, and there
// is one candidate, which can win.
func (n *Node) campaign(ctx context.Context, r reign) {
	// A busy follower may be slow to answer, so each try waits longer than the last.
	patience := n.cfg.FailureTimeout / 2
	for n.suspicion.until(ctx, func() bool { return n.suspected.Load() == r.term }) == nil {
		if n.bestPlaced(r, patience) && ctx.Err() == nil && n.raft.CurrentTerm() == r.term {
			n.stand(r)
		}
		patience = min(2*patience, n.timeouts.raft())
		pause(ctx, 10*time.Millisecond, nil)
	}
	n.repeatElection(r)
}

// repeatElection has the best placed node stand again while an election has no
// winner. A candidate loses, or two split the vote, if the leader's last entry
// was still on its way to a disk when they compared logs.
func (n *Node) repeatElection(r reign) {
	leaderless := func() bool { return n.suspected.Load() == r.term && n.currentReign().leader == "" }
	for wait := n.cfg.FailureTimeout / 4; wait <= n.timeouts.raft() && leaderless(); wait *= 2 {
		if !pause(n.ctx, n.timeouts.withDial(wait), nil) {
			return
		}
		term := n.raft.CurrentTerm()
		// A candidate that nobody has refused may be about to win.
		lost := func() bool {
			return leaderless() && n.raft.CurrentTerm() == term && (n.raft.State() == raft.Follower || n.transport.refusedIn.Load() == term)
		}
		if !lost() || !n.bestPlaced(r, 2*wait) || !lost() {
			continue
		}
		if n.raft.State() == raft.Candidate {
			_ = n.transport.withdraw(term) // if this fails, Raft's timer ends the candidacy
		}
		if leaderless() && n.raft.State() == raft.Follower {
			n.stand(r)
		}
	}
}

func (n *Node) stand(r reign) {
	n.log.Warn("the leader is gone; standing for election", "leader", nameOf(r.leader))
	if err := n.transport.electSelf(); err != nil {
		n.log.Warn("cannot start an election", "error", err)
	}
}

func (n *Node) bestPlaced(r reign, patience time.Duration) bool {
	voters := n.voters()
	if !slices.Contains(voters, n.id) {
		return false
	}
	others := slices.DeleteFunc(slices.Clone(voters), func(id raft.ServerID) bool { return id == n.id || id == r.leader })
	mine := n.raft.LastIndex()
	type answer struct{ agrees, better bool }
	answers := make(chan answer, len(others))
	for _, id := range others {
		n.tasks.Go(func() {
			ctx, cancel := context.WithTimeout(n.ctx, n.timeouts.withDial(patience))
			defer cancel()
			o, err := call[opinion](ctx, n, id, "Opinion", r.term)
			answers <- answer{err == nil && o.LostToo, o.LastIndex > mine || (o.LastIndex == mine && id < n.id)}
		})
	}
	agreed := 1
	for range others {
		if a := <-answers; a.agrees && a.better {
			return false
		} else if a.agrees {
			agreed++
		}
	}
	return agreed > len(voters)/2
}
