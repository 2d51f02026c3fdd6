package rig

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quorlock/quorlock/cluster/auth"
	"github.com/quorlock/quorlock/jepsen/internal/child"
	"github.com/quorlock/quorlock/jepsen/internal/history"
	"github.com/quorlock/quorlock/jepsen/internal/volume"
)

// Node is a server with its data folder and its proxies.
type Node struct {
	Process
	rig      *Rig
	spec     child.NodeSpec
	starting sync.Mutex
	volume   *volume.Volume          // nil unless the run cuts power; guarded by starting
	newest   atomic.Pointer[process] // its life, or one that is booting
	released atomic.Bool
}

// Nodes returns the nodes that should be members.
func (r *Rig) Nodes() []*Node {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.members)
}

// NewNode makes a node that will join the cluster when it is started.
func (r *Rig) NewNode() (n *Node, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.nodesMade++
	n = &Node{Process: Process{Name: fmt.Sprintf("n%d", r.nodesMade)}, rig: r}
	n.spec = child.NodeSpec{ID: n.Name, Lease: r.cfg.Run.Lease, Clock: r.Clock}
	if r.nodesMade <= r.cfg.Run.Nodes {
		n.spec.Expect = r.cfg.Run.Nodes
		n.released.Store(r.cfg.Run.Upgrade)
	}
	front, back := r.newHost(), r.newHost()
	n.spec.Auth, err = r.issuer.issue(n.Name, auth.Node, front.String())
	if err != nil {
		return nil, fmt.Errorf("credentials of %s: %w", n.Name, err)
	}
	if err := n.openProxies(front, back); err != nil {
		return nil, fmt.Errorf("proxies of %s: %w", n.Name, err)
	}
	if r.cfg.Volumes {
		n.volume, err = volume.Create(filepath.Join(r.dataDir(), n.Name+".ext4"))
		if err != nil {
			return nil, fmt.Errorf("volume of %s: %w", n.Name, err)
		}
	}
	r.members, r.everyone = append(r.members, n), append(r.everyone, &n.Process)
	return n, nil
}

// Start runs the node on its data folder, unless it is running.
func (n *Node) Start(ctx context.Context) error {
	_, err := n.start(ctx, 0)
	return err
}

// start returns the process that it started, if any. If it also returns an error, that process has exited.
func (n *Node) start(ctx context.Context, crashAtWrite int) (life *process, err error) {
	n.starting.Lock()
	defer n.starting.Unlock()
	members := n.rig.Nodes()
	if n.Running() || !slices.Contains(members, n) {
		return nil, nil
	}
	spec := n.spec
	spec.CrashAtWrite = crashAtWrite
	for _, m := range members {
		spec.Join = append(spec.Join, m.spec.Cluster.Proxy)
	}
	spec.DataDir, err = n.dataDir()
	if err != nil {
		return nil, err
	}
	life, err = n.rig.spawn(n.Name, n.Released())
	if err != nil {
		return nil, err
	}
	n.newest.Store(life)
	// Until it has booted, no other fault can reach it.
	reply, err := ask(ctx, life, processTimeout, child.Boot, spec)
	damaged := reply.Damage != ""
	if damaged {
		err = errors.New(reply.Damage)
	}
	if err != nil {
		life.kill()
		err = fmt.Errorf("%s did not start: %w", n.Name, err)
		if damaged {
			n.rig.Report(history.Intact, err)
		}
		return life, err
	}
	n.life.Store(life)
	return life, nil
}

// Released reports whether the node runs the release, and not today's code.
func (n *Node) Released() bool { return n.released.Load() }

// Upgrade shuts the node down in good order. Its next start is of today's code.
func (n *Node) Upgrade(ctx context.Context) error {
	n.starting.Lock()
	defer n.starting.Unlock()
	if _, err := ask(ctx, n.life.Load(), processTimeout, child.Shutdown, child.None{}); err != nil {
		return fmt.Errorf("%s did not shut down: %w", n.Name, err)
	}
	n.Kill()
	n.released.Store(false)
	return nil
}

// Retire wipes the node for good.
func (n *Node) Retire() error {
	r := n.rig
	r.mu.Lock()
	r.members = slices.DeleteFunc(r.members, func(m *Node) bool { return m == n })
	r.mu.Unlock()
	return errors.Join(n.Wipe(), n.closeVolume())
}

// Status asks the node about itself, past the proxies.
func (n *Node) Status(ctx context.Context) (child.NodeStatus, error) {
	return ask(ctx, n.awake(), callTimeout, child.Status, child.None{})
}

// Ready returns nil once the node has applied a commit that was made after the call.
func (n *Node) Ready(ctx context.Context) error {
	_, err := ask(ctx, n.awake(), callTimeout, child.Ready, child.None{})
	return err
}

// SetClockRate sets how many seconds pass on the node's monotonic clock in one of the machine's.
func (n *Node) SetClockRate(ctx context.Context, rate float64) error {
	_, err := ask(ctx, n.life.Load(), processTimeout, child.SetClockRate, rate)
	return err
}

// HandOver has the node pass on its leadership: to the one named, or with "" to any.
func (n *Node) HandOver(ctx context.Context, to string) error {
	_, err := ask(ctx, n.awake(), handOverTimeout, child.HandOver, to)
	return err
}

// Remove has the node, which must lead, take a member out of the cluster.
func (n *Node) Remove(ctx context.Context, member *Node) error {
	_, err := ask(ctx, n.awake(), removeTimeout, child.Remove, member.Name)
	return err
}

// Leader waits for a node that leads in the newest term that any node knows.
func (r *Rig) Leader(ctx context.Context, timeout time.Duration) (leader *Node, err error) {
	err = Await(ctx, timeout, func() error {
		var term uint64
		for _, s := range r.statuses(ctx) {
			if s.Term > term {
				term, leader = s.Term, nil
			}
			if s.Term == term && s.Leader == s.node.Name {
				leader = s.node
			}
		}
		if leader == nil {
			return errors.New("no node leads")
		}
		return nil
	})
	return leader, err
}
