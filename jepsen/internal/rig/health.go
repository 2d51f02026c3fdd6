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
	surveyEvery = 200 * time.Millisecond
	// recoveryPatience is how long a cluster with no faults left gets for each step of its recovery.
	recoveryPatience = 30 * time.Second
)

type sighting struct {
	child.NodeStatus
	node *Node
}

// survey returns the status of each node that answers.
func (r *Rig) survey(ctx context.Context) []sighting {
	nodes := r.Nodes()
	seen := make([]sighting, len(nodes))
	_ = Each(nodes, func(n *Node) error {
		status, err := n.Status(ctx)
		if err == nil {
			seen[slices.Index(nodes, n)] = sighting{status, n}
		}
		return err
	})
	return slices.DeleteFunc(seen, func(s sighting) bool { return s.node == nil })
}

// watch keeps recording how far each node is, and its digest there.
func (r *Rig) watch(ctx context.Context) {
	for Sleep(ctx, surveyEvery) {
		r.recordReplicas(r.survey(ctx))
	}
}

func (r *Rig) recordReplicas(seen []sighting) {
	for _, s := range seen {
		r.Record(history.Entry{Replica: &history.Replica{At: r.Clock.Now(), Node: s.node.Name, Epoch: s.Epoch, Batch: s.Batch, Digest: s.Digest}})
	}
}

// AwaitWhole waits until every node has caught up, and knows that the voters are exactly the rig's nodes.
func (r *Rig) AwaitWhole(ctx context.Context) error {
	return Await(ctx, recoveryPatience, func() error {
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
				return fmt.Errorf("%s has voters %v and learners %v, not voters %v", n.Name, s.Voters, s.Learners, names)
			}
			return nil
		})
	})
}

// Settle ends the workloads of a rig whose faults are over, and reports on its recovery.
func (r *Rig) Settle(ctx context.Context) {
	for _, step := range []struct {
		topic history.Topic
		await func(context.Context) error
	}{{history.Resumed, r.awaitService}, {history.Drained, r.awaitDrained}, {history.Converged, r.awaitConverged}} {
		err := step.await(ctx)
		if ctx.Err() != nil {
			return
		}
		if err != nil {
			r.Stuck(ctx, step.topic, err)
			return
		}
		r.Report(step.topic, nil)
	}
	r.Report(history.Survived, nil) // a process that did not has been reported
}

// Stuck reports a failure to recover, and has every process log what it is doing.
func (r *Rig) Stuck(ctx context.Context, topic history.Topic, problem error) {
	r.Report(topic, problem)
	_ = Each(r.processes(), func(p *Process) error {
		_, err := ask(ctx, p.awake(), callPatience, child.LogStacks, child.None{})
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
	if err := r.AwaitWhole(ctx); err != nil {
		return err
	}
	return Each(r.allClients(), func(c *Client) error { return c.AwaitService(ctx) })
}

// awaitDrained runs while the clients keep their sessions. None of them has or
// wants a lock, so any claim that stays is one that a live session has lost
// track of, or that a dead one has outlived.
func (r *Rig) awaitDrained(ctx context.Context) error {
	return Await(ctx, recoveryPatience, func() error {
		claims, err := ask(ctx, r.Nodes()[0].awake(), callPatience, child.Claims, child.None{})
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
	return Await(ctx, recoveryPatience, func() error {
		seen := r.survey(ctx)
		if len(seen) < len(r.Nodes()) {
			return fmt.Errorf("only %d nodes answer", len(seen))
		}
		for _, s := range seen {
			if first := seen[0]; s.Epoch != first.Epoch || s.Batch != first.Batch {
				return fmt.Errorf("%s is at batch %d.%d and %s at %d.%d", first.node.Name, first.Epoch, first.Batch, s.node.Name, s.Epoch, s.Batch)
			}
		}
		r.recordReplicas(seen)
		return nil
	})
}
