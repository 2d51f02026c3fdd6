package membership

import (
	"context"
	"slices"
	"sync"

	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/cluster/internal/peernet"
)

// A node asks to join until a leader tells it that its vote has committed.
// After that it never asks again, and so stays out if it is removed or demoted.
// For one that is removed sooner, the other members remember to say no.

type joinState string

// The values are part of the protocol.
const (
	invited  joinState = "invited"
	admitted joinState = "settled"
	removed  joinState = "removed"
)

// maxRemoved bounds the removed nodes that a member remembers.
const maxRemoved = 64

// Notice is a leader's news of a node.
type Notice struct {
	Of       identity.ID
	Standing joinState
}

const noticeMethod peernet.Method[Notice, bool] = "Note"

func (m *Manager) notify(ctx context.Context, to identity.ID, n Notice) error {
	if to == m.id {
		return m.takeNotice(n)
	}
	ctx, cancel := context.WithTimeout(ctx, m.cfg.Timeouts.Read())
	defer cancel()
	_, err := m.sendNotice(ctx, to, n)
	return err
}

// notifyAll tells the node itself and all the members, as far as they answer.
func (m *Manager) notifyAll(ctx context.Context, n Notice) {
	var told sync.WaitGroup
	told.Go(func() { _ = m.notify(ctx, n.Of, n) })
	for _, id := range m.cfg.Raft.Members().IDs() {
		if id != n.Of {
			told.Go(func() { _ = m.notify(ctx, id, n) })
		}
	}
	told.Wait()
}

func (m *Manager) takeNotice(n Notice) error {
	err := m.cfg.Self.Update(func(r *identity.Record) {
		r.Removed = slices.DeleteFunc(slices.Clone(r.Removed), func(other identity.ID) bool { return other == n.Of })
		switch {
		case n.Standing == removed:
			r.Removed = append(r.Removed[max(len(r.Removed)+1-maxRemoved, 0):], n.Of)
		case n.Of == m.id:
			// The folder of an admitted node is taken for damaged if it has no log.
			r.Admitted = n.Standing == admitted && m.cfg.Raft.LastEntry().Index > 0
		}
	})
	if n.Of == m.id && err == nil {
		m.cfg.Gossip.Announce()
		m.warnIfRemoved()
	}
	return err
}

func (m *Manager) warnIfRemoved() {
	if m.cfg.Self.Get().IsRemoved() {
		m.throttled.Warn(`this node has been removed from its cluster; stop it, or see "quorlock members add"`)
	}
}

// wasRemoved reports whether a name was a member's, and is none's now.
func (m *Manager) wasRemoved(name string) bool {
	named := func(id identity.ID) bool { return identity.Name(id) == name }
	return len(m.cfg.Raft.Members().Named(name)) == 0 && slices.ContainsFunc(m.cfg.Self.Get().Removed, named)
}
