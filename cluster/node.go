package cluster

import (
	"context"
	"errors"
	"net"
	"sync"
	"sync/atomic"

	"github.com/quorlock/quorlock/cluster/internal/datadir"
	"github.com/quorlock/quorlock/cluster/internal/failover"
	"github.com/quorlock/quorlock/cluster/internal/gossip"
	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/cluster/internal/leader"
	"github.com/quorlock/quorlock/cluster/internal/membership"
	"github.com/quorlock/quorlock/cluster/internal/peernet"
	"github.com/quorlock/quorlock/cluster/internal/raftnode"
	"github.com/quorlock/quorlock/cluster/internal/readindex"
	"github.com/quorlock/quorlock/cluster/internal/timing"
	"github.com/quorlock/quorlock/cluster/term"
	"github.com/quorlock/quorlock/fsm"
)

// Node is a running member of a cluster. Its methods are safe for concurrent use.
type Node struct {
	cfg     Config
	id      identity.ID
	ctx     context.Context // ends when the node is closed or has failed
	fail    context.CancelCauseFunc
	tasks   sync.WaitGroup
	closing sync.Once

	timeouts *timing.Timeouts
	book     identity.Book
	self     *identity.Self

	storage  *raftnode.Storage
	network  *peernet.Network
	raft     *raftnode.Node
	gossip   *gossip.Gossip
	leader   *leader.Leader
	reads    *readindex.Reader
	failover *failover.Detector
	members  *membership.Manager

	askReport, askTestedReport  peernet.Caller[bool, Report]
	leaderChanges, electionsWon atomic.Uint64
}

var errClosed = errors.New("the node was closed")

// Start opens the data folder and the cluster port, and returns without
// waiting for a leader.
func Start(cfg Config) (*Node, error) {
	cfg, err := cfg.complete()
	if err != nil {
		return nil, err
	}
	if cfg.Limits.StateBytes <= 0 {
		cfg.Limits.StateBytes = fittedStateBytes()
	}
	n := &Node{cfg: cfg, timeouts: timing.New(cfg.FailureTimeout)}
	n.ctx, n.fail = context.WithCancelCause(context.Background())
	if err := n.open(); err != nil {
		_ = n.Close()
		return nil, err
	}
	n.wire()
	n.run()
	cfg.Logger.Info("started", "version", cfg.Version)
	cfg.warnOfLongTimeouts()
	return n, nil
}

// open starts the parts that can fail to.
func (n *Node) open() (err error) {
	cfg := n.cfg
	if err := n.openFolder(); err != nil {
		return datadir.Explain(cfg.DataDir, err)
	}
	n.network, err = peernet.Listen(n.ctx, peernet.Config{
		Listen: cfg.Listen, Advertise: cfg.Advertise, Guard: cfg.guard,
		Book: &n.book, Timeouts: n.timeouts, Describe: n.describe, Logger: cfg.Logger,
	})
	if err != nil {
		return err
	}
	n.raft, err = raftnode.Start(n.ctx, raftnode.Config{
		Self: n.self.Get(), Storage: n.storage, Network: n.network,
		Timeouts: n.timeouts, SnapshotBytes: cfg.SnapshotBytes, Logger: cfg.Logger,
	})
	if err != nil {
		return datadir.Explain(cfg.DataDir, err)
	}
	n.gossip, err = gossip.Start(n.ctx, gossip.Config{
		Network: n.network, Book: &n.book, Timeouts: n.timeouts, LookupIP: cfg.lookupIP, Logger: cfg.Logger,
		Seeds: cfg.Join, Members: n.memberIDs,
	})
	return err
}

func (n *Node) openFolder() (err error) {
	n.storage, err = raftnode.OpenStorage(n.ctx, raftnode.StorageConfig{
		Dir: n.cfg.DataDir, Clock: n.now, BeforeWrite: n.cfg.Faults.BeforeWrite, Fail: n.fail, Logger: n.cfg.Logger,
	})
	if err != nil {
		return err
	}
	if n.self, err = identity.Load(n.storage, n.cfg.ID); err != nil {
		return err
	}
	me := n.self.Get()
	n.id = me.ID
	for _, p := range me.Peers {
		n.book.Learn(p)
	}
	return membership.CheckRecord(me)
}

// wire makes the other parts. Each registers its handlers with the network.
func (n *Node) wire() {
	cfg := n.cfg
	n.leader = leader.New(n.ctx, leader.Config{
		Raft: n.raft, Term: term.Config{Lease: cfg.Lease, Limits: cfg.Limits}, Clock: n.now,
		Understood: n.understood, Fail: n.fail, Logger: cfg.Logger,
	})
	fetcher := &readindex.Fetcher{ID: n.id, Raft: n.raft, Timeouts: n.timeouts, Own: n.leader.ReadIndex}
	fetcher.Serve(n.ctx, n.network)
	n.reads = readindex.NewReader(n.ctx, func() (fsm.Epoch, error) { return fetcher.CatchUp(n.ctx) }, n.now)
	n.failover = failover.New(n.ctx, failover.Config{ID: n.id, Raft: n.raft, Timeouts: n.timeouts, Logger: cfg.Logger}, n.network)
	n.members = membership.New(n.ctx, membership.Config{
		Self: n.self, Book: &n.book, Raft: n.raft, Gossip: n.gossip, Leader: n.leader, Timeouts: n.timeouts,
		Seeds: cfg.Join, Expect: cfg.Expect, Logger: cfg.Logger,
		Fail: func(err error) { n.fail(datadir.Explain(cfg.DataDir, err)) },
	}, n.network)
	n.serveReports()
}

func (n *Node) run() {
	n.tasks.Go(func() { n.cfg.guard.Watch(n.ctx, n.cfg.Logger) })
	n.tasks.Go(func() { n.network.Serve(n.members.Admit) })
	n.tasks.Go(func() { n.raft.WatchLeadership(n.beginLeadership) })
	n.tasks.Go(func() { n.network.KeepSpares(n.memberIDs) })
	n.tasks.Go(n.gossip.Run)
	n.tasks.Go(n.failover.HoldElections)
	n.tasks.Go(n.members.Bootstrap)
	n.tasks.Go(n.members.WatchMembers)
}

// beginLeadership starts this node's part under a leader. ctx ends with that leader's term.
func (n *Node) beginLeadership(ctx context.Context, l raftnode.Leadership) {
	switch l.Leader {
	case "":
	case n.id:
		n.cfg.Logger.Info("elected leader", "term", l.Term)
		n.leaderChanges.Add(1)
		n.electionsWon.Add(1)
		n.tasks.Go(func() { n.leader.Run(ctx) })
		n.tasks.Go(func() { n.members.AutoJoin(ctx) })
	default:
		n.cfg.Logger.Info("following", "leader", identity.Name(l.Leader), "term", l.Term)
		n.leaderChanges.Add(1)
		n.tasks.Go(func() { n.failover.MonitorLeader(ctx, l) })
	}
}

func (n *Node) memberIDs() []identity.ID { return n.raft.Members().IDs() }

func (n *Node) now() term.Instant { return term.Instant(n.cfg.Faults.Clock()) }

func (n *Node) describe() identity.Peer {
	me := n.self.Get()
	return identity.Peer{
		ID: me.ID, Boot: me.Boots, Cluster: me.Cluster, Joining: me.Joining(), Expect: n.cfg.Expect,
		ClientAddr: n.cfg.ClientAddr, HTTPAddr: n.cfg.HTTPAddr, Version: n.cfg.Version, Level: identity.OwnLevel,
	}
}

// Addr returns the cluster address that the node gives out.
func (n *Node) Addr() string { return n.network.Addr() }

// Advertised returns the address to give out for a TCP listener: the one asked
// for, which may lack its port or its host, or else one at which other hosts can reach it.
func Advertised(asked string, bound net.Addr) (string, error) {
	return peernet.Advertised(asked, bound)
}

// Done is closed when the node has been closed or has failed. A failed node
// serves nothing, and must still be closed.
func (n *Node) Done() <-chan struct{} { return n.ctx.Done() }

// Err returns why the node failed, or nil.
func (n *Node) Err() error {
	if err := context.Cause(n.ctx); !errors.Is(err, errClosed) {
		return err
	}
	return nil
}

// Close stops the node, and tells no other. It stays a member of its cluster.
func (n *Node) Close() (err error) {
	n.closing.Do(func() {
		n.fail(errClosed)
		if n.network != nil {
			n.network.Close()
		}
		if n.raft != nil {
			err = n.raft.Close()
		}
		n.tasks.Wait()
		if n.gossip != nil {
			n.gossip.Close()
		}
		if n.storage != nil {
			err = errors.Join(err, n.storage.Close())
		}
	})
	return err
}
