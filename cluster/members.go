package cluster

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/hashicorp/raft"
)

// This file has the changes that an operator asks for, and recruit.go those
// that the leader makes by itself. Each can be repeated, because a client that
// loses the answer asks again.

// ErrRefusedChange means that a change to the membership was not made, because
// it makes no sense or would leave the cluster without a quorum.
var ErrRefusedChange = errors.New("refused")

func refuse(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrRefusedChange, fmt.Sprintf(format, args...))
}

// servers returns the latest Raft configuration that this node has.
func (n *Node) servers() []raft.Server { return n.raft.GetConfiguration().Configuration().Servers }

func (n *Node) member(id raft.ServerID) (raft.Server, bool) {
	for _, s := range n.servers() {
		if s.ID == id {
			return s, true
		}
	}
	return raft.Server{}, false
}

func (n *Node) voters() (ids []raft.ServerID) {
	for _, s := range n.servers() {
		if s.Suffrage == raft.Voter {
			ids = append(ids, s.ID)
		}
	}
	return ids
}

// named returns the members of one name. There are two while a wiped node
// replaces its old self.
func (n *Node) named(name string) (ids []raft.ServerID, err error) {
	var names []string
	for _, s := range n.servers() {
		if names = append(names, nameOf(s.ID)); nameOf(s.ID) == name {
			ids = append(ids, s.ID)
		}
	}
	if slices.Sort(names); len(ids) == 0 {
		return nil, refuse("no member is called %q; there are %s", name, strings.Join(slices.Compact(names), ", "))
	}
	return ids, nil
}

// change runs do on the leader, one at a time, so that what it has checked
// still holds when it acts. Its context is the epoch's: a caller that gives up
// must not leave a change half made.
func (n *Node) change(ctx context.Context, do func(context.Context) error) error {
	l, err := n.leading(ctx, 0)
	if err != nil {
		return err
	}
	done := make(chan error, 1)
	go func() {
		n.directory.changing.Lock()
		defer n.directory.changing.Unlock()
		if err := errors.Join(ctx.Err(), l.ctx.Err()); err != nil {
			done <- err
			return
		}
		done <- do(l.ctx)
	}()
	select {
	case err = <-done:
	case <-ctx.Done():
		return ctx.Err()
	}
	if err != nil && (l.ctx.Err() != nil || n.raft.State() != raft.Leader) {
		return ErrNotLeader
	}
	return err
}

// configure commits one of Raft's membership changes.
func (n *Node) configure(ctx context.Context, id raft.ServerID, step func(raft.ServerID, uint64, time.Duration) raft.IndexFuture) error {
	return await(ctx, func() raft.IndexFuture { return step(id, 0, 2*n.timeouts.stall()) })
}

func (n *Node) addNonvoter(id raft.ServerID, after uint64, timeout time.Duration) raft.IndexFuture {
	return n.raft.AddNonvoter(id, raft.ServerAddress(id), after, timeout)
}

func (n *Node) addVoter(id raft.ServerID, after uint64, timeout time.Duration) raft.IndexFuture {
	return n.raft.AddVoter(id, raft.ServerAddress(id), after, timeout)
}

// AddMember adds the running node with the given cluster address, and returns
// its name. It gets a vote once it has caught up. A new node that knows where
// to join needs no such call, but one that was removed does. Only the leader can.
func (n *Node) AddMember(ctx context.Context, addr string) (name string, err error) {
	if _, err := n.leading(ctx, 0); err != nil {
		return "", err
	}
	p, err := n.meet(ctx, addr)
	if err != nil {
		return "", refuse("%v", err)
	}
	return nameOf(p.ID), n.change(ctx, func(ctx context.Context) error {
		if _, member := n.member(p.ID); member {
			return nil
		}
		if n.hasRunningNamesake(ctx, p.ID) {
			return refuse("a running member is already called %s", nameOf(p.ID))
		}
		if err := n.tell(ctx, p.ID, p.ID, standingInvited); err != nil {
			return refuse("node %s does not answer at %s, the address that it advertises: %v", nameOf(p.ID), p.Addr, err)
		}
		n.tellAll(ctx, p.ID, standingInvited)
		return n.enrol(ctx, p)
	})
}

// RemoveMember takes a node out of the cluster, whether it runs or not. It
// stays out until it is added again or loses its data folder. Only the leader
// can; asked to remove itself, it hands over and returns [ErrNotLeader].
func (n *Node) RemoveMember(ctx context.Context, name string) error {
	return n.shrink(ctx, name, func(ctx context.Context, id raft.ServerID) error {
		n.log.Info("removing a node", "node", name)
		if err := n.configure(ctx, id, n.raft.RemoveServer); err != nil {
			return err
		}
		n.tellAll(ctx, id, standingRemoved)
		return nil
	})
}

// DemoteMember takes a node's vote. It keeps its copy of the state and answers
// reads. Only the leader can, as with [Node.RemoveMember].
func (n *Node) DemoteMember(ctx context.Context, name string) error {
	if n.wasRemoved(name) {
		return refuse("node %s has been removed", name)
	}
	return n.shrink(ctx, name, func(ctx context.Context, id raft.ServerID) error {
		// A node that still asks for its first vote would get it straight back.
		if p, _ := n.directory.lookup(id); n.tell(ctx, id, id, standingSettled) != nil && p.Joining {
			return refuse("node %s is still joining and does not answer; remove it instead", name)
		}
		n.log.Info("taking a node's vote", "node", name)
		return n.configure(ctx, id, n.raft.DemoteVoter)
	})
}

// shrink runs a step that leaves the named node without a vote, if the other
// voters can carry on.
func (n *Node) shrink(ctx context.Context, name string, step func(context.Context, raft.ServerID) error) error {
	errSelf := errors.New("the leader cannot drop itself")
	err := n.change(ctx, func(ctx context.Context) error {
		ids, err := n.named(name)
		if err != nil {
			if n.wasRemoved(name) {
				return nil
			}
			return err
		}
		if err := n.checkQuorumWithout(ctx, name); err != nil {
			return err
		}
		if name == n.cfg.ID {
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
		if err = n.HandOver(ctx, ""); err == nil {
			err = ErrNotLeader
		}
	}
	return err
}

// checkQuorumWithout asks the voters themselves, because gossip is seconds behind.
func (n *Node) checkQuorumWithout(ctx context.Context, name string) error {
	rest := slices.DeleteFunc(n.voters(), func(id raft.ServerID) bool { return nameOf(id) == name })
	if len(rest) == 0 {
		return refuse("%s is the only voter", name)
	}
	silent := make(chan string, len(rest))
	for _, id := range rest {
		go func() {
			if _, answers := n.probe(ctx, id); answers {
				id = ""
			}
			silent <- nameOf(id)
		}()
	}
	var down []string
	for up := 0; up+len(down) < len(rest); {
		if who := <-silent; who != "" {
			down = append(down, who)
		} else if up++; up > len(rest)/2 {
			return nil
		}
	}
	slices.Sort(down)
	return refuse("without %s there would be no quorum: %d of the %d other voters must answer, and there is no answer from %s; start or remove those first",
		name, len(rest)/2+1, len(rest), strings.Join(down, ", "))
}

// PromoteMember gives a vote to a member that has caught up. Only the leader can.
func (n *Node) PromoteMember(ctx context.Context, name string) error {
	return n.change(ctx, func(ctx context.Context) error {
		ids, err := n.named(name)
		for _, id := range ids {
			if slices.Contains(n.voters(), id) {
				continue
			}
			if caughtUp, _ := n.probe(ctx, id); !caughtUp {
				return refuse("node %s does not answer or has not caught up", name)
			}
			return n.promote(ctx, id)
		}
		return err
	})
}

// TransferLeadership is [Node.HandOver] for an operator: it says why a node
// cannot lead, and does nothing if the named one already does.
func (n *Node) TransferLeadership(ctx context.Context, to string) error {
	if _, err := n.leading(ctx, 0); err != nil || to == n.cfg.ID {
		return err
	}
	if _, err := n.named(to); err != nil && to != "" {
		return err
	}
	if _, err := n.heir(ctx, to); err != nil {
		return refuse("%v", err)
	}
	return n.HandOver(ctx, to)
}
