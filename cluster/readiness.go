package cluster

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/quorlock/quorlock/cluster/internal/readindex"
	"github.com/quorlock/quorlock/cluster/internal/timing"
)

// readinessTimeout bounds the test, so that its result reaches a client or a
// probe that would not wait out a long failure timeout.
const readinessTimeout = 2 * time.Second

// Readiness is the result of a node's attempt to catch up with its leader. That
// takes a commit, so it also shows that the leader has a quorum.
type Readiness struct {
	Problem    string        // why the node is not ready; empty if it is
	Behind     bool          // the leader answered, but the node has not applied as much
	HoldingOff bool          // the leader waits for earlier leases to run out
	HoldOff    time.Duration // how much longer; zero if the leader does not say
}

// Ready returns nil if the node is in touch with a leader and has caught up.
func (n *Node) Ready(ctx context.Context) error {
	_, err := n.View(ctx, timing.MinRead)
	return err
}

// Readiness is [Node.Ready] with the reason. A node that has joined and still waits
// for its vote is not ready, or an operator could take it for a voter. A success that is no older than
// the allowance counts, unless a new epoch has begun. It takes two seconds at most.
func (n *Node) Readiness(ctx context.Context, allowance time.Duration) Readiness {
	r := n.testCatchUp(ctx, allowance)
	if r.Problem == "" && n.self.Get().Joining() && !slices.Contains(n.raft.Members().Voters(), n.id) {
		return Readiness{Problem: "has caught up, and waits for its vote", Behind: true}
	}
	return r
}

func (n *Node) testCatchUp(ctx context.Context, allowance time.Duration) Readiness {
	ctx, cancel := context.WithTimeout(ctx, readinessTimeout)
	defer cancel()
	confirmed, fresh := n.reads.FreshWithin(allowance)
	if fresh && confirmed == n.raft.State().Summary().Position.Epoch {
		return Readiness{}
	}
	err := n.reads.Wait(ctx, 1)
	var holdOff readindex.HoldOffError
	switch {
	case err == nil:
		return Readiness{}
	case errors.As(err, &holdOff):
		return Readiness{Problem: holdOff.Error(), HoldingOff: true, HoldOff: holdOff.Left}
	case n.self.Get().Cluster == "":
		return Readiness{Problem: "has not joined a cluster yet; see its log"}
	case n.self.Get().IsRemoved():
		return Readiness{Problem: "has been removed from its cluster"}
	}
	if unread, is := errors.AsType[*readindex.Error](err); is {
		return Readiness{Problem: unread.Reason.Error(), Behind: errors.Is(unread.Reason, readindex.ErrBehind)}
	}
	return Readiness{Problem: fmt.Sprintf("has not caught up with a leader in %v", readinessTimeout)}
}
