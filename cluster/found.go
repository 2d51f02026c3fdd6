package cluster

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"
)

const (
	// pledgeLife is how long a new node keeps itself for one founder.
	pledgeLife = 5 * time.Second
	// hailTime is how long a lone node listens before it founds a cluster. A
	// leader that misses it calls every redialPause.
	hailTime = 5 * redialPause
	// foundingPatience is how long nodes may take to meet before that is news.
	foundingPatience = 5 * time.Second
)

// pledge keeps new nodes with different views from founding two clusters: a
// founder needs the pledge of every member, and a node has one to give.
type pledge struct {
	mu    sync.Mutex
	to    raft.ServerID
	until time.Time

	hailedBy atomic.Pointer[peer] // once set, this node founds nothing
}

func (n *Node) pledgeTo(founder raft.ServerID) error {
	p := &n.pledge
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case n.self.get().Cluster != "":
		return fmt.Errorf("node %s already belongs to a cluster", n.cfg.ID)
	case p.hailedBy.Load() != nil:
		return fmt.Errorf("node %s has lost its data, and belongs to a cluster that still runs", n.cfg.ID)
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
	if n.cfg.Expect == 1 && !pause(n.ctx, hailTime, nil) {
		return
	}
	for began := time.Now(); n.self.get().Cluster == ""; {
		changed := n.gossip.changed.next()
		if err := n.tryToFound(); err != nil && n.ctx.Err() == nil && time.Since(began) > foundingPatience {
			n.throttled.Warn("not in a cluster yet", "reason", err)
		}
		if !pause(n.ctx, 500*time.Millisecond, changed) {
			return
		}
	}
}

func (n *Node) tryToFound() error {
	if unresolved := n.gossip.resolved.own.Load(); unresolved != nil {
		return *unresolved // the others could not call their first leader
	}
	if hail := n.pledge.hailedBy.Load(); hail != nil {
		_, _ = n.gossip.list.Join([]string{hail.Addr}) // its leader does the rest
		return fmt.Errorf("cluster %s has a member of this name, and has yet to take this node in its place", hail.Cluster)
	}
	if _, err := n.founders(); err != nil {
		return err
	}
	// Enough silent seeds could be a cluster, or be founding one. Those that
	// answer say which they are.
	if silent := n.silentSeeds(); len(silent) >= n.cfg.Expect {
		return fmt.Errorf("no answer from %s, which may have a cluster already", strings.Join(silent, ", "))
	}
	founders, err := n.founders()
	if err != nil {
		return err
	}
	return n.foundWith(founders)
}

func (n *Node) silentSeeds() []string {
	silent := slices.Clone(n.cfg.Join)
	var tries sync.WaitGroup
	for i, addr := range n.cfg.Join {
		tries.Go(func() {
			if _, err := n.gossip.list.Join([]string{addr}); err == nil {
				silent[i] = ""
			}
		})
	}
	tries.Wait()
	return slices.DeleteFunc(silent, func(addr string) bool { return addr == "" })
}

// hailed notes a link that was meant for an earlier incarnation of this node.
// The node has then lost its data, and must rejoin, whatever it was told to expect.
//
// If the call comes too late, and the node has founded a cluster of which it is
// still the only member, it stops for good: it would grant what the other holds.
// A node that founded its cluster at another address has only moved into a
// namesake's place, and carries on.
func (n *Node) hailed(hello greeting) {
	if nameOf(hello.To) != n.cfg.ID || hello.From.Cluster == "" {
		return
	}
	n.pledge.hailedBy.Store(&hello.From)
	me := n.self.get()
	foundedHere := me.FoundedAt == "" || me.FoundedAt == n.Addr()
	if len(me.Founders) == 1 && foundedHere && me.Cluster != hello.From.Cluster && len(n.servers()) <= 1 {
		_ = n.self.update(func(id *identity) { id.Supplants = &hello.From }) // a failed write stops the node too
		n.fail(explainFolder(n.cfg.DataDir, errSupplants(n.cfg.ID, hello.From)))
	}
}

func errSupplants(name string, caller peer) error {
	return fmt.Errorf("node %s founded a cluster here, but it is a member of cluster %s and had only lost its data; "+
		`to rejoin, empty the folder and start it with --join %s; or, if that cluster is gone for good, see "quorlock recover"`,
		name, caller.Cluster, caller.Addr)
}

// founders returns the members of the cluster that this node should found, or
// why it should not.
func (n *Node) founders() ([]raft.ServerID, error) {
	byName := make(map[string]raft.ServerID)
	var notes []string
	for id, p := range n.gossip.members() {
		switch name := nameOf(id); {
		case p.Cluster != "":
			return nil, fmt.Errorf("the leader of cluster %s has yet to add this node; if it never does, see its log", p.Cluster)
		case p.Expect != n.cfg.Expect:
			notes = append(notes, fmt.Sprintf("; %s expects %d", name, p.Expect))
		case byName[name] != "":
			notes = append(notes, "; two nodes have the id "+name)
			fallthrough
		default:
			byName[name] = max(id, byName[name])
		}
	}
	slices.Sort(notes)
	switch ids := slices.Sorted(maps.Values(byName)); {
	case n.cfg.Expect == 0:
		return nil, errors.New("found no cluster to join; to found one, say how many nodes to expect")
	case len(ids) < n.cfg.Expect:
		return nil, fmt.Errorf("met %d of the %d nodes expected%s", len(ids), n.cfg.Expect, strings.Join(notes, ""))
	case ids[0] != n.id:
		return nil, fmt.Errorf("waiting for %s to found it", nameOf(ids[0]))
	default:
		return ids[:n.cfg.Expect], nil
	}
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

func (id identity) firstConfiguration() (first raft.Configuration) {
	for _, founder := range id.Founders {
		first.Servers = append(first.Servers, raft.Server{ID: founder, Address: raft.ServerAddress(founder)})
	}
	return first
}

// resumeBootstrap finishes a bootstrap that a crash cut short, before Raft
// starts, and reports whether there was one. Raft saves the term and then the
// first entry, and with only the term it refuses to bootstrap again.
func (n *Node) resumeBootstrap() (bool, error) {
	first := n.self.get().firstConfiguration()
	last, err := n.store.LastIndex()
	if err != nil || len(first.Servers) == 0 || last > 0 || n.snapshots.newest().index > 0 {
		return false, err
	}
	// No node can have a later term, because none has had a configuration.
	if err := n.store.SetUint64(currentTermKey, 1); err != nil {
		return false, err
	}
	return true, n.store.StoreLog(&raft.Log{Index: 1, Term: 1, Type: raft.LogConfiguration, Data: raft.EncodeConfiguration(first)})
}

// bootstrap writes the first configuration.
func (n *Node) bootstrap() error {
	first := n.self.get().firstConfiguration()
	if len(first.Servers) == 0 {
		return nil // another cluster took this node first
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
			if len(founders) > 0 {
				id.FoundedAt = n.Addr()
			}
		}
	})
	n.gossip.announce()
	return err
}
