package cluster

import (
	"time"

	"github.com/quorlock/quorlock/locks"
)

// Metrics is a node's own figures since it started.
type Metrics struct {
	LeaderChanges uint64          // leaders that this node has seen, itself included
	ElectionsWon  uint64          // by this node
	Commits       locks.Histogram // from proposal to commit, of this node's batches
	Fenced        time.Duration   // spent leading but not yet granting
	// FastReplies left from memory and DurableReplies after a commit.
	FastReplies, DurableReplies uint64

	// Raft's indexes: stored here, known to be committed, and handed to the FSM.
	LastIndex, CommitIndex, AppliedIndex uint64
}

// Metrics returns the node's figures. Replies are counted at each commit.
func (n *Node) Metrics() Metrics {
	led := n.leader.Totals()
	m := Metrics{
		LeaderChanges: n.leaderChanges.Load(), ElectionsWon: n.electionsWon.Load(),
		Commits: led.Commits, Fenced: led.Fenced, FastReplies: led.FastReplies, DurableReplies: led.DurableReplies,
	}
	m.LastIndex, m.CommitIndex, m.AppliedIndex = n.raft.Indexes()
	return m
}
