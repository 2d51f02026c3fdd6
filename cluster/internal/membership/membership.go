// Package membership forms a cluster and changes its members.
//
// New nodes meet through gossip. When as many have met as they expect, the first
// by ID reserves the others and bootstraps (bootstrap.go). Any other new node says
// in gossip that it is joining. The leader adds it as a learner, and promotes it
// once it has caught up (autojoin.go). The leader then notifies it, and it never
// asks again (notice.go). An operator's changes take the same steps (changes.go).
//
// Only Raft's configuration decides who votes. Gossip says where to look.
package membership

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/hashicorp/go-hclog"

	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/cluster/internal/leader"
	"github.com/quorlock/quorlock/cluster/internal/logging"
	"github.com/quorlock/quorlock/cluster/internal/peernet"
	"github.com/quorlock/quorlock/cluster/internal/raftnode"
	"github.com/quorlock/quorlock/cluster/internal/timing"
	"github.com/quorlock/quorlock/fsm"
)

// Raft is what a Manager needs of [raftnode.Node].
type Raft interface {
	Leadership() raftnode.Leadership
	IsLeader() bool
	Members() raftnode.Members
	Bootstrap(ctx context.Context, voters []identity.ID) (bool, error)
	Reconfigure(context.Context, raftnode.Change, identity.ID) error

	LastEntry() raftnode.EntryID
	State() *fsm.State
	AwaitApplied(context.Context, fsm.Position) error
}

// Gossip is what it needs of [gossip.Gossip].
type Gossip interface {
	Alive() map[identity.ID]identity.Peer
	Changed() <-chan struct{}
	Join(addr string) error
	Announce()
	Unresolved() error
}

// Leader is what it needs of [leader.Leader].
type Leader interface {
	Leading(context.Context) (epoch context.Context, err error)
	HandOver(ctx context.Context, to identity.ID) error
}

// Config describes a node's part in its cluster's membership.
type Config struct {
	Self     *identity.Self
	Book     *identity.Book
	Raft     Raft
	Gossip   Gossip
	Leader   Leader
	Timeouts *timing.Timeouts

	Seeds  []string    // cluster.Config.Join
	Expect int         // cluster.Config.Expect
	Fail   func(error) // stops the node
	Logger hclog.Logger
}

// Manager is safe for concurrent use.
type Manager struct {
	cfg           Config
	ctx           context.Context
	id            identity.ID
	name          string
	addr, version string
	throttled     hclog.Logger

	reservation reservation
	// oldCluster is a peer that has dialled this node's incarnation from before a wipe.
	// Once it is set, the node bootstraps nothing.
	oldCluster atomic.Pointer[identity.Peer]
	changing   sync.Mutex // held while the membership is checked and changed

	askReserve  peernet.Caller[identity.ID, bool]
	askProgress peernet.Caller[fsm.Position, Progress]
	sendNotice  peernet.Caller[Notice, bool]
}

// New returns a manager that answers its peers until ctx ends.
func New(ctx context.Context, cfg Config, network *peernet.Network) *Manager {
	m := newManager(ctx, cfg, network.Self())
	m.askReserve = reserveMethod.Serve(network, func(by identity.ID) (bool, error) { return false, m.reserve(by) })
	m.askProgress = progressMethod.Serve(network, func(p fsm.Position) (Progress, error) { return m.progress(p), nil })
	m.sendNotice = noticeMethod.Serve(network, func(n Notice) (bool, error) { return false, m.takeNotice(n) })
	return m
}

func newManager(ctx context.Context, cfg Config, self identity.Peer) *Manager {
	return &Manager{
		cfg: cfg, ctx: ctx, throttled: logging.Throttled(cfg.Logger),
		id: self.ID, name: identity.Name(self.ID), addr: self.Addr, version: self.Version,
	}
}

// change runs do on the leader, one at a time, so that what it has checked
// still holds when it acts. Its context is the epoch's: a caller that gives up
// must not leave a change half made.
func (m *Manager) change(ctx context.Context, do func(context.Context) error) error {
	epoch, err := m.cfg.Leader.Leading(ctx)
	if err != nil {
		return err
	}
	done := make(chan error, 1)
	go func() {
		m.changing.Lock()
		defer m.changing.Unlock()
		if err := errors.Join(ctx.Err(), epoch.Err()); err != nil {
			done <- err
			return
		}
		done <- do(epoch)
	}()
	select {
	case err = <-done:
	case <-ctx.Done():
		return ctx.Err()
	}
	if err != nil && (epoch.Err() != nil || !m.cfg.Raft.IsLeader()) {
		return leader.ErrNotLeader
	}
	return err
}
