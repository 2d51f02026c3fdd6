package rig

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/quorlock/quorlock/jepsen/internal/child"
	"github.com/quorlock/quorlock/jepsen/internal/history"
)

const (
	statusEvery = 200 * time.Millisecond
	// recoveryTimeout is how long a cluster with no faults left gets for each step of its recovery.
	recoveryTimeout = 30 * time.Second
)

type nodeStatus struct {
	child.NodeStatus
	node *Node
}

// statuses returns the status of each node that answers.
func (r *Rig) statuses(ctx context.Context) []nodeStatus {
	nodes := r.Nodes()
	seen := make([]nodeStatus, len(nodes))
	_ = Each(nodes, func(n *Node) error {
		status, err := n.Status(ctx)
		if err == nil {
			seen[slices.Index(nodes, n)] = nodeStatus{status, n}
		}
		return err
	})
	return slices.DeleteFunc(seen, func(s nodeStatus) bool { return s.node == nil })
}

// watch keeps recording how far each node is, and its digest there.
func (r *Rig) watch(ctx context.Context) {
	for Sleep(ctx, statusEvery) {
		r.recordReplicas(r.statuses(ctx))
	}
}

func (r *Rig) recordReplicas(seen []nodeStatus) {
	for _, s := range seen {
		r.Record(history.Entry{
			Replica: &history.Replica{
				At: r.Clock.Now(), Node: s.node.Name, Epoch: s.Epoch, Batch: s.Batch, Digest: s.Digest,
			},
		})
	}
}

// AwaitAllVoters waits until every node has caught up, and knows that the voters are exactly the rig's nodes.
func (r *Rig) AwaitAllVoters(ctx context.Context) error {
	return Await(ctx, recoveryTimeout, func() error {
		var names []string
		nodes := r.Nodes()
		for _, n := range nodes {
			names = append(names, n.Name)
		}
		slices.Sort(names)
		return Each(nodes, func(n *Node) error {
			// Ready comes first, so that the membership is no older than this call.
			err := n.Ready(ctx)
			var s child.NodeStatus
			if err == nil {
				s, err = n.Status(ctx)
			}
			if err != nil {
				return fmt.Errorf("%s: %w", n.Name, err)
			} else if !slices.Equal(s.Voters, names) || len(s.Learners) > 0 {
				return fmt.Errorf("%s has voters %v and learners %v, not voters %v",
					n.Name, s.Voters, s.Learners, names)
			}
			return nil
		})
	})
}

// AwaitRecovery ends the workloads of a rig whose faults are over, and reports on its recovery.
func (r *Rig) AwaitRecovery(ctx context.Context) {
	for _, step := range []struct {
		topic history.Topic
		await func(context.Context) error
	}{{history.Resumed, r.awaitService}, {history.Drained, r.awaitDrained}, {history.Converged, r.awaitConverged}} {
		err := step.await(ctx)
		if ctx.Err() != nil {
			return
		}
		if err != nil {
			r.ReportStuck(ctx, step.topic, err)
			return
		}
		r.Report(step.topic, nil)
	}
	r.Report(history.Survived, nil) // a process that did not has been reported
}

// ReportStuck reports a failure to recover, and has every process log what it is doing.
func (r *Rig) ReportStuck(ctx context.Context, topic history.Topic, problem error) {
	r.Report(topic, problem)
	_ = Each(r.processes(), func(p *Process) error {
		_, err := ask(ctx, p.awake(), callTimeout, child.LogStacks, child.None{})
		return err
	})
}

// EndWork stops the workloads, and waits until all of their operations are in the history.
func (r *Rig) EndWork(ctx context.Context) error {
	err := Each(r.allClients(), func(c *Client) error { return c.End(ctx) })
	if err == nil {
		r.Report(history.Recorded, nil)
		return nil
	}
	return fmt.Errorf("calls have not returned by their deadlines: %w", err)
}

func (r *Rig) awaitService(ctx context.Context) error {
	if err := r.EndWork(context.WithoutCancel(ctx)); err != nil {
		return err
	}
	if err := r.AwaitAllVoters(ctx); err != nil {
		return err
	}
	return Each(r.allClients(), func(c *Client) error { return c.AwaitService(ctx) })
}

// awaitDrained runs while the clients keep their sessions. None of them has or
// wants a lock, so any claim that stays has leaked: a live session has lost
// track of it, or it has outlived a dead one.
func (r *Rig) awaitDrained(ctx context.Context) error {
	return Await(ctx, recoveryTimeout, func() error {
		claims, err := ask(ctx, r.Nodes()[0].awake(), callTimeout, child.Claims, child.None{})
		if err == nil && len(claims) > 0 {
			err = fmt.Errorf("there are still claims on %q", claims)
		}
		return err
	})
}

func (r *Rig) awaitConverged(ctx context.Context) error {
	for _, c := range r.allClients() {
		c.Kill() // their renewals keep the log moving
	}
	return Await(ctx, recoveryTimeout, func() error {
		seen := r.statuses(ctx)
		if len(seen) < len(r.Nodes()) {
			return fmt.Errorf("only %d nodes answer", len(seen))
		}
		for _, s := range seen {
			if first := seen[0]; s.Epoch != first.Epoch || s.Batch != first.Batch {
				return fmt.Errorf("%s is at batch %d.%d and %s at %d.%d",
					first.node.Name, first.Epoch, first.Batch, s.node.Name, s.Epoch, s.Batch)
			}
		}
		r.recordReplicas(seen)
		return nil
	})
}
