package membership

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/cluster/internal/wait"
)

// WatchMembers runs until the node stops. It saves the other nodes' addresses, so
// that a restart needs no seeds, and logs each change in the cluster's health once.
func (m *Manager) WatchMembers() {
	m.warnIfRemoved()
	health := healthLog{ledAt: time.Now()}
	for {
		changed := m.cfg.Gossip.Changed()
		if peers := m.knownPeers(); len(m.cfg.Raft.Members()) > 0 && !slices.Equal(peers, m.cfg.Self.Get().Peers) {
			_ = m.cfg.Self.Update(func(r *identity.Record) { r.Peers = peers }) // a failed write stops the node
		}
		if !wait.Sleep(m.ctx, watchPoll, changed) {
			return
		}
		m.logMembers(&health)
		m.logLeaderless(&health)
	}
}

// knownPeers returns the other members, and the other nodes in gossip. A joining
// node is there before it is a member, so its address is saved by the time it is needed.
func (m *Manager) knownPeers() (peers []identity.Peer) {
	ids := slices.AppendSeq(m.cfg.Raft.Members().IDs(), maps.Keys(m.cfg.Gossip.Alive()))
	slices.Sort(ids)
	for _, id := range slices.Compact(ids) {
		if p, ok := m.cfg.Book.Lookup(id); ok && id != m.id {
			peers = append(peers, p)
		}
	}
	return peers
}

// healthLog is what has been logged so far.
type healthLog struct {
	members map[identity.ID]memberHealth // those that gossip has had
	ledAt   time.Time                    // when there last was a leader
	warned  bool                         // that there is none
}

type memberHealth struct {
	alive   bool
	version string
}

// logMembers logs the members that go and return, and versions other than this node's.
func (m *Manager) logMembers(h *healthLog) {
	log, alive, members := m.cfg.Logger, m.cfg.Gossip.Alive(), make(map[identity.ID]memberHealth)
	for _, id := range m.cfg.Raft.Members().IDs() {
		was, seen := h.members[id]
		if !seen {
			was = memberHealth{alive: true, version: m.version}
		}
		is := memberHealth{version: was.version}
		if _, ok := alive[id]; ok {
			p, _ := m.cfg.Book.Lookup(id)
			is = memberHealth{alive: true, version: cmp.Or(p.Version, "unknown")}
		} else if !seen {
			continue
		}
		members[id] = is
		switch {
		case was.alive && !is.alive:
			log.Warn("a member is down", "node", identity.Name(id))
		case !was.alive && is.alive:
			log.Info("a member is back", "node", identity.Name(id))
		}
		if is.version != was.version {
			log.Info("a member's version", "node", identity.Name(id), "version", is.version, "own", m.version)
		}
	}
	h.members = members
}

func (m *Manager) logLeaderless(h *healthLog) {
	members := m.cfg.Raft.Members()
	switch {
	case m.cfg.Raft.Leadership().Leader != "" || !members.Has(m.id) || m.cfg.Self.Get().IsRemoved():
		h.ledAt, h.warned = time.Now(), false
	case !h.warned && time.Since(h.ledAt) > leaderlessWarnAfter:
		h.warned = true
		m.cfg.Logger.Warn(`there is no leader; start more voters, or if most are lost for good see "quorlock recover"`,
			"voters", len(members.Voters()))
	}
}
