package membership

import (
	"fmt"

	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/cluster/internal/peernet"
)

// Admit decides whether to take a connection. A node that belongs to no cluster
// joins the first whose Raft asks for this very incarnation.
func (m *Manager) Admit(hello peernet.Greeting) error {
	gossiping := hello.Kind == peernet.Gossip || hello.Kind == peernet.Packets
	if hello.To != m.id && (hello.To != "" || !gossiping) {
		if identity.Name(hello.To) == m.name && hello.From.Cluster != "" {
			m.dialledAsOldSelf(hello.From)
		}
		return fmt.Errorf("this is node %s, not %s", m.id, hello.To)
	}
	if hello.Kind == peernet.Raft && m.cluster() == "" && hello.From.Cluster != "" {
		if err := m.adoptCluster(hello.From.Cluster, nil); err != nil {
			return err
		}
	}
	if identity.Foreign(m.cluster(), hello.From.Cluster) || (hello.Kind == peernet.Raft && hello.From.Cluster == "") {
		return fmt.Errorf("node %s belongs to cluster %q, not %q", m.name, m.cluster(), hello.From.Cluster)
	}
	return nil
}

func (m *Manager) cluster() string { return m.cfg.Self.Get().Cluster }

// adoptCluster gives the node its cluster, unless it has one. Only the node that
// bootstraps it passes the initial members.
func (m *Manager) adoptCluster(cluster string, initial []identity.ID) error {
	peers := m.knownPeers()
	err := m.cfg.Self.Update(func(r *identity.Record) {
		if r.Cluster != "" {
			return
		}
		r.Cluster, r.InitialMembers, r.Peers = cluster, initial, peers
		if len(initial) > 0 {
			r.BootstrapAddr = m.addr
		}
	})
	m.cfg.Gossip.Announce()
	return err
}

// dialledAsOldSelf notes a connection that was meant for an earlier incarnation
// of this node. The node has then lost its data, and must rejoin, whatever it was
// told to expect.
//
// If the call comes too late, and the node has bootstrapped a cluster of which it
// is still the only member, it stops for good: it would grant what the other holds.
// A node that bootstrapped at another address was never that cluster's member. It
// has only moved to where one of the same name was, and carries on.
func (m *Manager) dialledAsOldSelf(caller identity.Peer) {
	m.oldCluster.Store(&caller)
	me := m.cfg.Self.Get()
	sameAddr := me.BootstrapAddr == "" || me.BootstrapAddr == m.addr
	if len(me.InitialMembers) == 1 && sameAddr && me.Cluster != caller.Cluster && len(m.cfg.Raft.Members()) <= 1 {
		_ = m.cfg.Self.Update(func(r *identity.Record) { r.OldCluster = &caller }) // a failed write stops the node too
		m.cfg.Fail(oldClusterError(m.name, caller))
	}
}

// CheckRecord refuses the start of a node that has stopped for good.
func CheckRecord(me identity.Record) error {
	if me.OldCluster != nil {
		return oldClusterError(identity.Name(me.ID), *me.OldCluster)
	}
	return nil
}

func oldClusterError(name string, caller identity.Peer) error {
	return fmt.Errorf("node %s founded a cluster here, but it is a member of cluster %s and had only lost its data; "+
		`to rejoin, empty the folder and start it with --join %s; or, if that cluster is gone for good, see "quorlock recover"`,
		name, caller.Cluster, caller.Addr)
}
