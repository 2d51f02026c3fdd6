package membership

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"

	"github.com/quorlock/quorlock/cluster/address"
	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/cluster/internal/leader"
	"github.com/quorlock/quorlock/cluster/internal/raftnode"
)

// These are the changes that an operator asks for; package cluster documents them.
// Each can be repeated, because a client that loses the answer asks again.

// ErrRefused is cluster.ErrRefusedChange.
var ErrRefused = errors.New("refused")

// refusal is an ErrRefused with its cause.
type refusal struct{ cause error }

func refuse(format string, args ...any) error { return refusal{fmt.Errorf(format, args...)} }

func (r refusal) Error() string   { return ErrRefused.Error() + ": " + r.Reason() }
func (r refusal) Unwrap() []error { return []error{ErrRefused, r.cause} }

// Reason is what the server sends to the operator's client.
func (r refusal) Reason() string { return r.cause.Error() }

// named returns the members of one name, or a refusal that lists the names there are.
func (m *Manager) named(name string) ([]identity.ID, error) {
	members := m.cfg.Raft.Members()
	if ids := members.Named(name); len(ids) > 0 {
		return ids, nil
	}
	var names []string
	for _, member := range members {
		names = append(names, identity.Name(member.ID))
	}
	slices.Sort(names)
	return nil, refuse("no member is called %q; there are %s", name, strings.Join(slices.Compact(names), ", "))
}

// Add invites the node at a cluster address, and returns its name.
func (m *Manager) Add(ctx context.Context, addr string) (name string, err error) {
	if _, err := m.cfg.Leader.Leading(ctx); err != nil {
		return "", err
	}
	p, err := m.findAt(ctx, addr)
	if err != nil {
		return "", refuse("%v", err)
	}
	name = identity.Name(p.ID)
	return name, m.change(ctx, func(ctx context.Context) error {
		if m.cfg.Raft.Members().Has(p.ID) {
			return nil
		}
		if m.otherIncarnationRuns(ctx, p.ID) {
			return refuse("a running member is already called %s", name)
		}
		if err := m.notify(ctx, p.ID, Notice{p.ID, invited}); err != nil {
			return refuse("node %s does not answer at %s, the address that it advertises: %v", name, p.Addr, err)
		}
		m.notifyAll(ctx, Notice{p.ID, invited})
		return m.addLearner(ctx, p)
	})
}

// findAt exchanges gossip with whatever node is at an address, and returns it.
func (m *Manager) findAt(ctx context.Context, addr string) (identity.Peer, error) {
	addr, err := address.Dial(addr, address.ClusterPort)
	if err != nil {
		return identity.Peer{}, err
	}
	if err := m.cfg.Gossip.Join(addr); err != nil {
		return identity.Peer{}, fmt.Errorf("no node can be added from %s: %w", addr, err)
	}
	wanted := spellings(ctx, addr)
	for _, p := range m.cfg.Gossip.Alive() {
		there := slices.ContainsFunc(spellings(ctx, p.Addr), func(a string) bool { return slices.Contains(wanted, a) })
		if there && m.answers(ctx, p.ID) { // gossip also has the address's earlier owners
			return p, nil
		}
	}
	return identity.Peer{}, fmt.Errorf("no node advertises %s as its cluster address", addr)
}

// spellings returns an address itself, and with each IP address of its host.
func spellings(ctx context.Context, addr string) []string {
	host, port, _ := net.SplitHostPort(addr)
	ips, _ := net.DefaultResolver.LookupHost(ctx, host)
	for i, ip := range ips {
		ips[i] = net.JoinHostPort(ip, port)
	}
	return append(ips, addr)
}

// Remove takes a node out of the cluster.
func (m *Manager) Remove(ctx context.Context, name string) error {
	return m.shrink(ctx, name, func(ctx context.Context, id identity.ID) error {
		m.cfg.Logger.Info("removing a node", "node", name)
		return m.remove(ctx, id)
	})
}

// Demote takes a node's vote.
func (m *Manager) Demote(ctx context.Context, name string) error {
	if m.wasRemoved(name) {
		return refuse("node %s has been removed", name)
	}
	return m.shrink(ctx, name, func(ctx context.Context, id identity.ID) error {
		// A node that still asks for its first vote would get it straight back.
		p, _ := m.cfg.Book.Lookup(id)
		if err := m.notify(ctx, id, Notice{id, admitted}); err != nil && p.Joining {
			return refuse("node %s is still joining and does not answer; remove it instead", name)
		}
		m.cfg.Logger.Info("taking a node's vote", "node", name)
		return m.cfg.Raft.Reconfigure(ctx, raftnode.Demote, id)
	})
}

// shrink runs a step that leaves the named node without a vote, if the other
// voters can carry on. A leader hands over in place of running it on itself.
func (m *Manager) shrink(ctx context.Context, name string, step func(context.Context, identity.ID) error) error {
	errSelf := errors.New("the leader cannot drop itself")
	err := m.change(ctx, func(ctx context.Context) error {
		if m.wasRemoved(name) {
			return nil
		}
		ids, err := m.named(name)
		if err != nil {
			return err
		}
		if err := m.checkQuorumWithout(ctx, name); err != nil {
			return err
		}
		if name == m.name {
			return errSelf
		}
		for _, id := range ids {
			if err := step(ctx, id); err != nil {
				return err
			}
		}
		return nil
	})
	if errors.Is(err, errSelf) {
		return cmp.Or(m.HandOver(ctx, ""), leader.ErrNotLeader)
	}
	return err
}

// checkQuorumWithout asks the voters themselves, because gossip is seconds behind.
func (m *Manager) checkQuorumWithout(ctx context.Context, name string) error {
	rest := slices.DeleteFunc(m.cfg.Raft.Members().Voters(), func(id identity.ID) bool { return identity.Name(id) == name })
	if len(rest) == 0 {
		return refuse("%s is the only voter", name)
	}
	quorum := len(rest)/2 + 1
	var down []string
	up := 0
	for id, answered := range askAll(ctx, rest, m.answers) {
		if !answered {
			down = append(down, identity.Name(id))
			continue
		}
		up++
		if up == quorum {
			return nil
		}
	}
	slices.Sort(down)
	return refuse("without %s there would be no quorum: %d of the %d other voters must answer, "+
		"and there is no answer from %s; start or remove those first", name, quorum, len(rest), strings.Join(down, ", "))
}

// Promote gives a vote to a member that has caught up.
func (m *Manager) Promote(ctx context.Context, name string) error {
	return m.change(ctx, func(ctx context.Context) error {
		ids, err := m.named(name)
		for _, id := range ids {
			if member, _ := m.cfg.Raft.Members().Find(id); member.Voter {
				continue
			}
			if !m.caughtUp(ctx, id) {
				return refuse("node %s does not answer or has not caught up", name)
			}
			return m.promote(ctx, id)
		}
		return err
	})
}
