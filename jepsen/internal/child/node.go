package child

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/quorlock/quorlock/cluster"
	"github.com/quorlock/quorlock/cluster/auth"
	"github.com/quorlock/quorlock/fsm"
	"github.com/quorlock/quorlock/jepsen/internal/history"
	"github.com/quorlock/quorlock/jepsen/internal/workload"
	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/server"
)

// The orders of a node. Boot comes first.
const (
	Boot         Order[NodeSpec, BootReply] = "Node.Boot"
	Status       Order[None, NodeStatus]    = "Node.Status"
	Ready        Order[None, None]          = "Node.Ready"
	Claims       Order[None, []string]      = "Node.Claims"
	SetClockRate Order[float64, None]       = "Node.SetClockRate"
	SetDisk      Order[Disk, int]           = "Node.SetDisk"
	CrashAtWrite Order[int, None]           = "Node.CrashAtWrite"
	HandOver     Order[string, None]        = "Node.HandOver"
	Shutdown     Order[None, None]          = "Node.Shutdown"
	Remove       Order[string, None]        = "Node.Remove"
	Owns         Order[Socket, bool]        = "Node.Owns"
)

// snapshotBytes is so little that a node that misses a few seconds needs a snapshot.
const snapshotBytes = 32 << 10

// NodeSpec describes a node.
type NodeSpec struct {
	ID, DataDir                            string
	Cluster, Clients, Dflockd, HTTP, Redis Port
	Join                                   []string
	Expect                                 int
	Lease                                  time.Duration
	Auth                                   auth.Config
	Clock                                  history.Clock // for its log
	CrashAtWrite                           int           // counted from the start; zero for none
}

// BootReply carries the one failure that a checker judges. An error would lose its type on the way to the runner.
type BootReply struct {
	Damage string // if set, the node did not start, because it found its data folder damaged
}

// Port is where a node listens, and where others are told that it does.
type Port struct{ Listen, Proxy string }

// Socket is one end of a TCP connection.
type Socket struct{ Local, Remote netip.AddrPort }

// NodeStatus is what a node knows without asking another.
type NodeStatus struct {
	Leader               string
	Term                 uint64
	Epoch, Batch, Digest uint64
	Voters, Learners     []string // sorted
	Bytes                int      // of its state
	Snapshots            int      // installed from a leader, in this life
}

type node struct {
	server   atomic.Pointer[server.Server]
	stopping atomic.Bool
	clock    clock
	disk     disk
	log      snapshotCounter
}

func (n *node) Boot(spec NodeSpec, reply *BootReply) error {
	n.clock.setRate(1)
	n.disk.crashAt(spec.CrashAtWrite)
	log := hclog.New(&hclog.LoggerOptions{
		Level: hclog.Debug, Output: &n.log, TimeFormat: "15:04:05.0000",
		TimeFn: func() time.Time { return time.Time{}.Add(spec.Clock.Now()) },
	})
	cfg := server.Config{Listen: spec.Clients.Listen, Advertise: spec.Clients.Proxy, Node: cluster.Config{
		ID: spec.ID, DataDir: spec.DataDir, Listen: spec.Cluster.Listen, Advertise: spec.Cluster.Proxy,
		Join: spec.Join, Expect: spec.Expect, Lease: spec.Lease, Auth: spec.Auth, SnapshotBytes: snapshotBytes,
		Logger: log,
		Faults: cluster.Faults{Clock: n.clock.now, BeforeWrite: n.disk.beforeWrite},
	}}
	cfg.Dflockd.Listen, cfg.Dflockd.KeepOnDisconnect = spec.Dflockd.Listen, true
	cfg.HTTP.Listen = spec.HTTP.Listen
	// This is also built against the release, which has no such field.
	if err := json.Unmarshal(fmt.Appendf(nil, `{"Redis": {"Listen": %q}}`, spec.Redis.Listen), &cfg); err != nil {
		return err
	}
	s, err := server.Start(cfg)
	if errors.Is(err, fsm.ErrDamaged) {
		reply.Damage = err.Error()
		return nil
	}
	if err != nil {
		return err
	}
	n.server.Store(s)
	go func() {
		<-s.Node().Done()
		if n.stopping.Load() {
			return
		}
		log.Error("the node has failed", "error", s.Node().Err())
		if errors.Is(s.Node().Err(), syscall.ENOSPC) {
			os.Exit(ExitDiskFull)
		}
		os.Exit(1)
	}()
	return nil
}

func (n *node) do(order func(context.Context, *cluster.Node) error) error {
	ctx, cancel := context.WithTimeout(context.Background(), orderTimeout)
	defer cancel()
	return order(ctx, n.server.Load().Node())
}

func (n *node) Status(_ None, status *NodeStatus) error {
	s := n.server.Load().Node().Status()
	at := s.Applied.Position
	*status = NodeStatus{
		Leader: s.Leader, Term: s.Term, Epoch: uint64(at.Epoch), Batch: uint64(at.Seq), Digest: s.Applied.Digest,
		Bytes: s.Applied.Bytes, Snapshots: int(n.log.installed.Load()),
	}
	for _, m := range s.Members {
		if m.Voter {
			status.Voters = append(status.Voters, m.ID)
		} else {
			status.Learners = append(status.Learners, m.ID)
		}
	}
	return nil
}

func (n *node) Ready(None, *None) error {
	return n.do(func(ctx context.Context, c *cluster.Node) error {
		_, err := c.View(ctx, 0)
		return err
	})
}

// Claims lists the names that are held or waited for.
func (n *node) Claims(_ None, names *[]string) error {
	return n.do(func(ctx context.Context, c *cluster.Node) error {
		view, err := c.View(ctx, 0)
		if err != nil {
			return err
		}
		for _, kind := range []locks.Kind{locks.KindHold, locks.KindWaiter} {
			for record, err := range view.From(locks.Key{Kind: kind}) {
				if err != nil {
					return err
				}
				if name := record.Key().Name; !strings.HasPrefix(name, workload.EndlessPrefix) {
					*names = append(*names, name)
				}
			}
		}
		return nil
	})
}

func (n *node) HandOver(to string, _ *None) error {
	return n.do(func(ctx context.Context, c *cluster.Node) error { return c.HandOver(ctx, to) })
}

// Shutdown stops the server as a signal would, and leaves the process to be killed.
func (n *node) Shutdown(None, *None) error {
	n.stopping.Store(true)
	return n.do(func(ctx context.Context, _ *cluster.Node) error { return n.server.Load().Shutdown(ctx) })
}

func (n *node) Remove(name string, _ *None) error {
	return n.do(func(ctx context.Context, c *cluster.Node) error { return c.RemoveMember(ctx, name) })
}

func (n *node) SetClockRate(rate float64, _ *None) error {
	n.clock.setRate(rate)
	return nil
}

func (n *node) SetDisk(state Disk, writes *int) error {
	*writes = n.disk.set(state)
	return nil
}

func (n *node) CrashAtWrite(write int, _ *None) error {
	n.disk.crashAt(write)
	return nil
}

func (n *node) Owns(s Socket, owned *bool) error {
	*owned = owns(s)
	return nil
}

// snapshotCounter passes the log on, and counts Raft's reports of a snapshot from the leader.
// The release exports no such count, and the runner is also built against the release.
type snapshotCounter struct{ installed atomic.Int64 }

func (c *snapshotCounter) Write(line []byte) (int, error) {
	if bytes.Contains(line, []byte("Installed remote snapshot")) {
		c.installed.Add(1)
	}
	return os.Stderr.Write(line)
}
