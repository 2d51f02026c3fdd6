// Package leader drives the leader's logic, package term, with real time and Raft,
// and serves the sessions that are attached to it.
//
// An epoch is one life of the leader's table. A Raft term can have several: on any
// doubt the leader drops its table, and loads a new one from the committed state.
package leader

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/cluster/internal/logging"
	"github.com/quorlock/quorlock/cluster/internal/raftnode"
	"github.com/quorlock/quorlock/cluster/internal/wait"
	"github.com/quorlock/quorlock/cluster/term"
	"github.com/quorlock/quorlock/fsm"
)

const (
	// epochRetry is the pause between an epoch that failed and the next.
	epochRetry = 20 * time.Millisecond
	// epochPoll is how often a request that waits for an epoch checks that one is still to come.
	epochPoll = 100 * time.Millisecond
	// stallPoll is how often a running epoch checks that its commits make progress.
	stallPoll = 250 * time.Millisecond
	// loggedHoldOff is the longest hold-off that passes for part of an election.
	loggedHoldOff = time.Second
	// verbStall is how long a client may stand still in the middle of a large verb.
	verbStall = 10 * time.Second
)

// ErrNotLeader is cluster.ErrNotLeader.
var ErrNotLeader = errors.New("this node is not the leader")

var errHandingOver = errors.New("handing over")

// Raft is what a Leader needs of [raftnode.Node].
type Raft interface {
	IsLeader() bool
	Stalled() bool
	AwaitOwnLog(context.Context) error
	Propose(batch []byte) raftnode.Proposal
	QuorumDistance() time.Duration
	Transfer(ctx context.Context, to identity.ID) error
	State() *fsm.State
	LastArrival() term.Instant
}

// Config describes how a node leads.
type Config struct {
	Raft  Raft
	Term  term.Config
	Clock func() term.Instant
	// Understood reports whether every member has a feature level.
	Understood func(identity.Level) bool
	Fail       func(error) // stops the node
	Logger     hclog.Logger
}

// Leader runs a node's epochs. It lives as long as the node, whether that leads or not.
type Leader struct {
	cfg       Config
	ctx       context.Context
	throttled hclog.Logger

	epoch       atomic.Pointer[Epoch]
	handingOver atomic.Bool
	changed     wait.Signal // fired when either changes, or Run returns
	meter       meter
}

// New returns a Leader with no epoch, for a node that stops when ctx ends.
func New(ctx context.Context, cfg Config) *Leader {
	return &Leader{cfg: cfg, ctx: ctx, throttled: logging.Throttled(cfg.Logger)}
}

// Run runs one epoch after another. ctx must end when Raft's leadership does.
func (l *Leader) Run(ctx context.Context) {
	defer l.changed.Fire()
	for ctx.Err() == nil {
		err := l.runEpoch(ctx)
		if errors.Is(err, errHandingOver) {
			// If the hand-over fails, this node carries on.
			_ = l.changed.Until(ctx, func() bool { return !l.handingOver.Load() })
		} else if wait.Sleep(ctx, epochRetry, nil) {
			l.throttled.Warn("starting a new epoch", "reason", err)
		}
	}
}

func (l *Leader) runEpoch(ctx context.Context) error {
	raft := l.cfg.Raft
	if err := raft.AwaitOwnLog(ctx); err != nil {
		return err
	}
	// The view comes first: no batch in it can then have arrived later.
	view := raft.State().View()
	t, err := term.Start(view, l.cfg.Term, raft.LastArrival(), l.cfg.Clock)
	if err != nil {
		l.cfg.Fail(fmt.Errorf("cannot load the committed state: %w", err))
		return err
	}
	e := newEpoch(ctx, l.cfg, t, &l.meter)
	l.epoch.Store(e)
	defer l.epoch.CompareAndSwap(e, nil)
	l.changed.Fire()
	// Nobody waits for these two, because a proposal can hang.
	go e.proposeLoop()
	go e.commitLoop()
	var helpers sync.WaitGroup
	defer helpers.Wait()
	helpers.Go(e.logHoldOff)
	helpers.Go(e.loadHolds)
	for wait.Sleep(e.ctx, stallPoll, nil) {
		if raft.Stalled() {
			e.end(errors.New("a commit has made no progress for too long"))
		}
	}
	return context.Cause(e.ctx)
}

// Current returns this node's epoch. It waits for one to start if Raft has
// elected the node, and otherwise for up to electionWait.
func (l *Leader) Current(ctx context.Context, electionWait time.Duration) (*Epoch, error) {
	for giveUp := time.Now().Add(electionWait); ; {
		changed := l.changed.Next()
		if e := l.epoch.Load(); e != nil && e.ctx.Err() == nil {
			return e, nil
		}
		left := time.Until(giveUp)
		if l.cfg.Raft.IsLeader() && !l.cfg.Raft.Stalled() && !l.handingOver.Load() {
			left = epochPoll
		}
		if left <= 0 || l.ctx.Err() != nil {
			return nil, ErrNotLeader
		}
		if !wait.Sleep(ctx, left, changed) {
			return nil, ctx.Err()
		}
	}
}

// Leading returns a context that ends with the current epoch. It waits for the epoch's
// first commit, before which a change of members in the log may yet be overruled.
func (l *Leader) Leading(ctx context.Context) (context.Context, error) {
	e, err := l.Current(ctx, 0)
	if err == nil {
		err = e.until(ctx, func() bool { return e.term.Committed() > 0 })
	}
	if err != nil {
		return nil, err
	}
	return e.ctx, nil
}

// HandOver passes leadership to a voter. It gives up the lease first, so the
// successor has no fence to wait out.
func (l *Leader) HandOver(ctx context.Context, to identity.ID) error {
	e, err := l.Current(ctx, 0)
	if err != nil {
		return err
	}
	if l.handingOver.Swap(true) {
		return errors.New("a hand-over is already under way")
	}
	defer l.changed.Fire()
	defer l.handingOver.Store(false)
	err = e.commit(ctx, (*term.Term).Sync, (*term.Term).Retire)
	e.end(errHandingOver)
	if err != nil {
		return err
	}
	return l.cfg.Raft.Transfer(ctx, to)
}
