package client

import (
	"context"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/client/internal/nodes"
	"github.com/quorlock/quorlock/rpc/internal/control"
)

// Status is what one node knows of its cluster, without asking any other.
type Status struct {
	Node, Cluster string
	Leader        string // a node's id, or "" while this node knows of none
	Term          uint64 // Raft's
	// Epoch and Batch say how far the node has applied the log. Nodes that are
	// equally far have the same Digest.
	Epoch, Batch, Digest     uint64
	Sessions, Holds, Waiters int
	Members                  []Member
}

// Member is a node of the cluster.
type Member struct {
	ID                                string
	ClusterAddr, ClientAddr, HTTPAddr string
	Voter                             bool
	Alive                             bool   // according to gossip, which takes seconds to notice
	Version                           string // empty if it is not known, as for the first release
}

// Status asks a node about itself and its cluster.
func (c *Client) Status(ctx context.Context) (Status, error) { return readStatus(ctx, c.nodes) }

func readStatus(ctx context.Context, from *nodes.Pool) (Status, error) {
	r, err := nodes.Read(ctx, from, control.Status, control.None{})
	return statusOf(r), err
}

func statusOf(r control.StatusReply) Status {
	s := Status{
		Node: r.Node, Cluster: r.Cluster, Leader: r.Leader, Term: r.Term,
		Epoch: r.Epoch, Batch: r.Batch, Digest: r.Digest,
		Sessions: r.Sessions, Holds: r.Holds, Waiters: r.Waiters,
	}
	for _, m := range r.Members {
		s.Members = append(s.Members, Member{m.ID, m.ClusterAddr, m.ClientAddr, m.HTTPAddr, m.Voter, m.Alive, m.Version})
	}
	return s
}

// Stats is the leader's figures. Its counts start from zero with every leader.
type Stats struct {
	Connections, Sessions, Holds, Waiters int
	Objects, Values, ValueBytes           int
	Expiries, SessionExpiries             uint64
	// Outcomes counts results by operation and status, as in ["acquire"]["busy"].
	Outcomes      map[string]map[string]uint64
	Contended     []Contention // highest first
	Subscriptions []Subscription
}

// Contention estimates, from below, how often a name was found busy.
type Contention struct {
	Name  string
	Count uint64
}

// Subscription counts the listeners of one pattern and group.
type Subscription struct {
	Pattern, Group string
	Listeners      int
}

// Stats asks the leader for its figures.
func (c *Client) Stats(ctx context.Context) (Stats, error) {
	r, err := nodes.AskLeader(ctx, c.nodes, control.Stats, control.None{})
	s := Stats{
		Connections: r.Connections, Sessions: r.Sessions, Holds: r.Holds, Waiters: r.Waiters,
		Objects: r.Objects, Values: r.Values, ValueBytes: r.ValueBytes,
		Expiries: r.Expiries, SessionExpiries: r.SessionExpiries,
		Outcomes: make(map[string]map[string]uint64),
	}
	for _, o := range r.Outcomes {
		if s.Outcomes[o.Op] == nil {
			s.Outcomes[o.Op] = make(map[string]uint64)
		}
		s.Outcomes[o.Op][o.Status] = o.Count
	}
	for _, hot := range r.Contended {
		s.Contended = append(s.Contended, Contention{string(hot.Name), hot.Count})
	}
	for _, sub := range r.Subscriptions {
		s.Subscriptions = append(s.Subscriptions, Subscription{string(sub.Pattern), string(sub.Group), sub.Listeners})
	}
	return s, err
}

// Counts returns how many answers and notices of each status this client has
// had, as in ["granted"], and under "reconnects" how often it has attached anew.
func (c *Client) Counts() map[string]uint64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	counts := map[string]uint64{"reconnects": max(c.attachments, 1) - 1}
	for status, n := range c.outcomes {
		if n > 0 {
			counts[locks.Status(status).String()] = n
		}
	}
	return counts
}
