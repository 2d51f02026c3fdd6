// Package failover detects a dead leader, and holds the election early.
//
// Raft's own timers cannot tell a busy leader from a dead one, and to depose a busy
// one brings all its clients down on the next. So they are set long, as a last
// resort. In their place a leader pings its followers while it can commit
// (pings.go), and a follower that has lost it holds a pre-vote (election.go).
//
// None of this bears on safety, which does not depend on when elections are held.
package failover

import (
	"context"
	"net"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/cluster/internal/peernet"
	"github.com/quorlock/quorlock/cluster/internal/raftnode"
	"github.com/quorlock/quorlock/cluster/internal/timing"
	"github.com/quorlock/quorlock/cluster/internal/wait"
)

// Raft is what a Detector needs of [raftnode.Node].
type Raft interface {
	Leadership() raftnode.Leadership
	Changed() *wait.Signal
	IsLeader() bool
	Stalled() bool
	Members() raftnode.Members
	LastEntry() raftnode.EntryID

	SetLeaderLost(term uint64)
	Leaderless() bool
	MayWin() bool
	Campaign(term uint64) error
}

// Config describes a node's failure detector.
type Config struct {
	ID       identity.ID
	Raft     Raft
	Timeouts *timing.Timeouts
	Logger   hclog.Logger
}

// Detector is one node's part in failure detection and elections.
type Detector struct {
	Config
	ctx     context.Context
	started time.Time
	asking  sync.WaitGroup // calls for pre-votes

	dialPings  func(ctx context.Context, leader identity.ID) (net.Conn, error)
	askPreVote peernet.Caller[uint64, PreVote]
}

// New returns a detector that answers its peers until ctx ends.
func New(ctx context.Context, cfg Config, network *peernet.Network) *Detector {
	d := &Detector{Config: cfg, ctx: ctx, started: time.Now()}
	d.dialPings = func(ctx context.Context, leader identity.ID) (net.Conn, error) {
		return network.Dial(ctx, leader, peernet.Pings)
	}
	network.Handle(peernet.Pings, func(conn net.Conn, _ identity.Peer) { d.sendPings(conn) })
	d.askPreVote = preVoteMethod.Serve(network, func(uint64) (PreVote, error) { return d.preVote(), nil })
	return d
}

// All of the detector's times are parts of the failure timeout.

// pingInterval is the time between a leader's pings.
func (d *Detector) pingInterval() time.Duration { return d.Timeouts.Failure() / 5 }

// noticeWait is how long a node that is asked for its pre-vote waits to lose the
// leader too, because followers do not notice at quite the same moment.
func (d *Detector) noticeWait() time.Duration { return d.Timeouts.Failure() / 4 }

// roundTimeouts returns how long the first round of a pre-vote waits for answers,
// and the most that a later one does. A busy peer may be slow, so each waits twice as long.
func (d *Detector) roundTimeouts() (first, most time.Duration) {
	return d.Timeouts.Failure() / 2, 4 * d.Timeouts.Failure()
}

// roundInterval is the least time from the start of a round to that of the next.
func (d *Detector) roundInterval(timeout time.Duration) time.Duration {
	return min(timeout, d.Timeouts.Failure()) / 4
}

func (d *Detector) canCommit() bool { return d.Raft.IsLeader() && !d.Raft.Stalled() }
