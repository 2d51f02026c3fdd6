package cluster

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/raft"
)

// pledgeLife is how long a new node keeps itself for one founder.
const pledgeLife = 5 * time.Second

// pledge keeps new nodes with different views from founding two clusters: a
// founder needs the pledge of every member, and a node has one to give.
type pledge struct {
	mu    sync.Mutex
	to    raft.ServerID
	until time.Time
}

func (n *Node) pledgeTo(founder raft.ServerID) error {
	p := &n.pledge
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case n.self.get().Cluster != "":
		return fmt.Errorf("node %s already belongs to a cluster", n.cfg.ID)
	case p.to != founder && time.Now().Before(p.until):
		return fmt.Errorf("node %s is pledged to %s", n.cfg.ID, nameOf(p.to))
	}
	p.to, p.until = founder, time.Now().Add(pledgeLife)
	return nil
}

func (s service) Pledge(founder raft.ServerID, _ *bool) error { return s.node.pledgeTo(founder) }

// found starts a cluster once the expected number of new nodes have met. The
// first by id does it; the others are simply called by its Raft.
func (n *Node) found() {
	n.log.Info("waiting to found or join a cluster", "expect", n.cfg.Expect)
	for n.self.get().Cluster == "" {
		changed := n.gossip.changed.next()
		if founders := n.founders(); founders != nil {
			if err := n.foundWith(founders); err != nil && n.ctx.Err() == nil {
				n.log.Warn("cannot found the cluster yet", "error", err)
			}
		}
		if !pause(n.ctx, 500*time.Millisecond, changed) {
			return
		}
	}
}

// founders returns the members of the cluster that this node should found, or nil.
func (n *Node) founders() []raft.ServerID {
	byName := make(map[string]raft.ServerID)
	for id, p := range n.gossip.members() {
		if p.Cluster != "" {
			return nil // there is one already, and it will add this node
		}
		if p.Expect == n.cfg.Expect {
			byName[nameOf(id)] = max(id, byName[nameOf(id)])
		}
	}
	var ids []raft.ServerID
	for _, id := range byName {
		ids = append(ids, id)
	}
	if slices.Sort(ids); n.cfg.Expect == 0 || len(ids) < n.cfg.Expect || ids[0] != n.id {
		return nil
	}
	return ids[:n.cfg.Expect]
}

func (n *Node) foundWith(founders []raft.ServerID) error {
	ctx, cancel := context.WithTimeout(n.ctx, pledgeLife/2)
	defer cancel()
	if err := n.pledgeTo(n.id); err != nil {
		return err
	}
	for _, id := range founders[1:] {
		if _, err := call[bool](ctx, n, id, "Pledge", n.id); err != nil {
			return err
		}
	}
	if err := n.adoptCluster(randomID(), founders); err != nil {
		return err
	}
	return n.bootstrap()
}

// bootstrap writes the first configuration, if this node is the founder. A
// restart calls it too, in case the last run ended just before.
func (n *Node) bootstrap() error {
	var first raft.Configuration
	for _, id := range n.self.get().Founders {
		first.Servers = append(first.Servers, raft.Server{ID: id, Address: raft.ServerAddress(id)})
	}
	if len(first.Servers) == 0 || n.raft.LastIndex() > 0 {
		return nil
	}
	err := await(n.ctx, func() raft.Future { return n.raft.BootstrapCluster(first) })
	if errors.Is(err, raft.ErrCantBootstrap) {
		return nil
	} else if err != nil {
		return err
	}
	n.log.Info("founded a cluster", "cluster", n.self.get().Cluster, "nodes", len(first.Servers))
	return n.transport.electSelf()
}

// adoptCluster gives the node its cluster, unless it has one.
func (n *Node) adoptCluster(cluster string, founders []raft.ServerID) error {
	err := n.self.update(func(id *identity) {
		if id.Cluster == "" {
			id.Cluster, id.Founders = cluster, founders
			id.Peers = n.locate(founders)
		}
	})
	n.gossip.announce()
	return err
}
