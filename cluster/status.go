package cluster

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/hashicorp/raft"

	"github.com/quorlock/quorlock/fsm"
	"github.com/quorlock/quorlock/locks"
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
	r := n.currentReign()
	s := Status{ID: n.cfg.ID, Cluster: n.self.get().Cluster, Term: r.term, Applied: n.machine.state.Summary()}
	if n.suspected.Load() != r.term && (r.leader != n.id || !n.stalled()) {
		s.Leader = nameOf(r.leader)
	}
	if l := n.leader.Load(); l != nil {
		s.HoldOff = l.holdOff()
	}
	for _, server := range n.sortedServers() {
		s.Members = append(s.Members, n.describeMember(server))
	}
	return s
}

func (n *Node) sortedServers() []raft.Server {
	return slices.SortedStableFunc(slices.Values(n.servers()), func(a, b raft.Server) int {
		return cmp.Compare(nameOf(a.ID), nameOf(b.ID))
	})
}

func (n *Node) describeMember(server raft.Server) Member {
	p, _ := n.directory.lookup(server.ID)
	return Member{
		ID: nameOf(server.ID), Addr: p.Addr, ClientAddr: p.ClientAddr, HTTPAddr: p.HTTPAddr,
		Voter: server.Suffrage == raft.Voter, Alive: n.gossip.isAlive(server.ID), Version: p.Version,
	}
}

// Stats returns the figures of the leader's table. Only the leader has them.
func (n *Node) Stats(ctx context.Context) (locks.Stats, error) {
	l, err := n.leading(ctx, 0)
	if err != nil {
		return locks.Stats{}, err
	}
	l.enter()
	defer l.leave()
	return l.term.Table().Stats(), nil
}
