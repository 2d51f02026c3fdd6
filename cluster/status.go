package cluster

import (
	"cmp"
	"slices"
	"time"

	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/cluster/internal/raftnode"
	"github.com/quorlock/quorlock/fsm"
)

// Status is what one node knows, without asking any other.
type Status struct {
	ID      string
	Cluster string
	Leader  string // empty while this node knows of none, or has lost it
	Term    uint64
	Applied fsm.Summary
	Members []Member
	// HoldOff is for how much longer this node, if it leads, will grant nothing.
	HoldOff time.Duration
}

// Member is a node in the Raft configuration.
type Member struct {
	ID                         string
	Addr, ClientAddr, HTTPAddr string
	Voter                      bool
	Alive                      bool   // according to gossip, which takes seconds to notice
	Version                    string // empty if it is not known, as for the first release
}

// Status describes the node and its cluster.
func (n *Node) Status() Status {
	l := n.raft.Leadership()
	s := Status{
		ID: n.cfg.ID, Cluster: n.self.Get().Cluster, Term: l.Term,
		Applied: n.raft.State().Summary(), HoldOff: n.leader.HoldOff(),
	}
	if !n.raft.Leaderless() && (l.Leader != n.id || !n.raft.Stalled()) {
		s.Leader = identity.Name(l.Leader)
	}
	for _, m := range n.sortedMembers() {
		s.Members = append(s.Members, n.describeMember(m))
	}
	return s
}

func (n *Node) sortedMembers() raftnode.Members {
	members := n.raft.Members()
	slices.SortStableFunc(members, func(a, b raftnode.Member) int {
		return cmp.Compare(identity.Name(a.ID), identity.Name(b.ID))
	})
	return members
}

func (n *Node) describeMember(m raftnode.Member) Member {
	p, _ := n.book.Lookup(m.ID)
	return Member{
		ID: identity.Name(m.ID), Addr: p.Addr, ClientAddr: p.ClientAddr, HTTPAddr: p.HTTPAddr,
		Voter: m.Voter, Alive: n.gossip.IsAlive(m.ID), Version: p.Version,
	}
}
