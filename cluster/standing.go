package cluster

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/raft"
)

// A node asks to join until a leader tells it that its vote has committed.
// After that it never asks again, and so stays out if it is removed or demoted.
// For one that is removed sooner, the other members remember to say no.
// None of this bears on safety: only Raft's configuration decides who votes.

type standing string

const (
	standingInvited standing = "invited"
	standingSettled standing = "settled"
	standingRemoved standing = "removed"
)

// maxRemoved bounds the removed nodes that a member remembers.
const maxRemoved = 64

// bulletin is a leader's word on a node.
type bulletin = struct {
	Of       raft.ServerID
	Standing standing
}

func (n *Node) tell(ctx context.Context, to, of raft.ServerID, s standing) error {
	if to == n.id {
		return service{n}.Note(bulletin{of, s}, nil)
	}
	ctx, cancel := context.WithTimeout(ctx, n.timeouts.read())
	defer cancel()
	_, err := call[bool](ctx, n, to, "Note", bulletin{of, s})
	return err
}

// tellAll tells a node and all the members, as far as they listen.
func (n *Node) tellAll(ctx context.Context, of raft.ServerID, s standing) {
	var told sync.WaitGroup
	told.Go(func() { _ = n.tell(ctx, of, of, s) })
	for _, m := range n.servers() {
		if m.ID != of {
			told.Go(func() { _ = n.tell(ctx, m.ID, of, s) })
		}
	}
	told.Wait()
}

func (s service) Note(news bulletin, _ *bool) error {
	n := s.node
	err := n.self.update(func(id *identity) {
		id.Removed = slices.DeleteFunc(slices.Clone(id.Removed), func(other raft.ServerID) bool { return other == news.Of })
		switch {
		case news.Standing == standingRemoved:
			id.Removed = append(id.Removed[max(len(id.Removed)+1-maxRemoved, 0):], news.Of)
		case news.Of == id.ID:
			// The folder of an admitted node is taken for damaged if it has no log.
			id.Admitted = news.Standing == standingSettled && n.raft.LastIndex() > 0
		}
	})
	if news.Of == n.id && err == nil {
		n.gossip.announce()
		n.warnIfRemoved()
	}
	return err
}

func (n *Node) removed() bool { return slices.Contains(n.self.get().Removed, n.id) }

func (n *Node) warnIfRemoved() {
	if n.removed() {
		n.throttled.Warn(`this node has been removed from its cluster; stop it, or see "quorlock members add"`)
	}
}

func (n *Node) wasRemoved(name string) bool {
	_, err := n.named(name)
	return err != nil && slices.ContainsFunc(n.self.get().Removed, func(id raft.ServerID) bool { return nameOf(id) == name })
}

// remember stores the members' addresses, so that a restart needs no seeds,
// and logs their comings and goings.
func (n *Node) remember() {
	n.warnIfRemoved()
	for story := (narrator{node: n}); ; story.look() {
		changed := n.leadership.next()
		var ids []raft.ServerID
		for _, s := range n.servers() {
			ids = append(ids, s.ID)
		}
		if peers := n.locate(ids); len(ids) > 0 && !slices.Equal(peers, n.self.get().Peers) {
			_ = n.self.update(func(id *identity) { id.Peers = peers }) // a failed write stops the node
		}
		if !pause(n.ctx, time.Second, changed) {
			return
		}
	}
}
