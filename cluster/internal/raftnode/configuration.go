package raftnode

import (
	"context"
	"errors"
	"slices"

	"github.com/hashicorp/raft"

	"github.com/quorlock/quorlock/cluster/internal/datadir"
	"github.com/quorlock/quorlock/cluster/internal/identity"
)

// Member is a node in Raft's configuration.
type Member struct {
	ID    identity.ID
	Voter bool
}

// Members is a configuration.
type Members []Member

// Find returns the member with an ID.
func (ms Members) Find(id identity.ID) (Member, bool) {
	if i := slices.IndexFunc(ms, func(m Member) bool { return m.ID == id }); i >= 0 {
		return ms[i], true
	}
	return Member{}, false
}

// Has reports whether a node is a member.
func (ms Members) Has(id identity.ID) bool {
	_, found := ms.Find(id)
	return found
}

// IDs returns those of all members.
func (ms Members) IDs() []identity.ID { return ms.where(func(Member) bool { return true }) }

// Voters returns the members that vote.
func (ms Members) Voters() []identity.ID { return ms.where(func(m Member) bool { return m.Voter }) }

// Named returns the members of one name. There are two while a wiped node replaces its old self.
func (ms Members) Named(name string) []identity.ID {
	return ms.where(func(m Member) bool { return identity.Name(m.ID) == name })
}

func (ms Members) where(wanted func(Member) bool) (ids []identity.ID) {
	for _, m := range ms {
		if wanted(m) {
			ids = append(ids, m.ID)
		}
	}
	return ids
}

// Members returns the latest configuration that this node has, committed or not.
func (n *Node) Members() Members { return membersOf(n.raft) }

func membersOf(r *raft.Raft) Members {
	servers := r.GetConfiguration().Configuration().Servers
	members := make(Members, len(servers))
	for i, s := range servers {
		members[i] = Member{s.ID, s.Suffrage == raft.Voter}
	}
	return members
}

// Change is a change to one member.
type Change int

// The changes that Raft makes.
const (
	AddLearner Change = iota
	Promote
	Demote
	Remove
)

// Reconfigure returns once a change has committed.
func (n *Node) Reconfigure(ctx context.Context, change Change, id identity.ID) error {
	timeout := 2 * n.cfg.Timeouts.Stall()
	return await(ctx, func() raft.IndexFuture {
		switch change {
		case AddLearner:
			return n.raft.AddNonvoter(id, raft.ServerAddress(id), 0, timeout)
		case Promote:
			return n.raft.AddVoter(id, raft.ServerAddress(id), 0, timeout)
		case Demote:
			return n.raft.DemoteVoter(id, 0, timeout)
		default:
			return n.raft.RemoveServer(id, 0, timeout)
		}
	})
}

// Bootstrap writes the first configuration and stands for election. It reports
// false if the node has a log already. The voters must have been saved as
// [identity.Record.InitialMembers], so that a crash cannot leave this half done.
func (n *Node) Bootstrap(ctx context.Context, voters []identity.ID) (bool, error) {
	err := await(ctx, func() raft.Future { return n.raft.BootstrapCluster(datadir.Configuration(voters...)) })
	if errors.Is(err, raft.ErrCantBootstrap) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	return true, n.transport.electSelf()
}

// resumeBootstrap finishes a bootstrap that a crash cut short, before Raft
// starts, and reports whether there was one. An earlier version may have
// saved only the term, and Raft then refuses to bootstrap again.
func (s *Storage) resumeBootstrap(voters []identity.ID) (bool, error) {
	last, err := s.LastIndex()
	if err != nil || len(voters) == 0 || last > 0 || s.snapshots.Newest().Index > 0 {
		return false, err
	}
	// No node can have a later term, because none has had a configuration.
	s.SetTerm(1)
	first := raft.EncodeConfiguration(datadir.Configuration(voters...))
	return true, s.StoreLog(&raft.Log{Index: 1, Term: 1, Type: raft.LogConfiguration, Data: first})
}
