package cluster

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/hashicorp/raft"

	"github.com/quorlock/quorlock/cluster/term"
)

// reign is one leader in one Raft term, as far as this node knows.
type reign struct {
	leader raft.ServerID // empty while there is none
	term   uint64
}

func (n *Node) currentReign() reign {
	_, leader := n.raft.LeaderWithID()
	return reign{leader, n.raft.CurrentTerm()}
}

// follow runs this node's part in each reign. An observation only prompts it
// to look, so one that Raft drops is not missed.
func (n *Node) follow(observations <-chan raft.Observation) {
	tick := time.NewTicker(250 * time.Millisecond)
	defer tick.Stop()
	for n.ctx.Err() == nil {
		r := n.currentReign()
		ctx, end := context.WithCancel(n.ctx)
		if r.leader != "" {
			n.meter.record(func(m *Metrics) { m.LeaderChanges++ })
		}
		switch r.leader {
		case "":
		case n.id:
			n.log.Info("elected leader", "term", r.term)
			n.meter.record(func(m *Metrics) { m.ElectionsWon++ })
			n.tasks.Go(func() { n.lead(ctx) })
			n.tasks.Go(func() { n.recruit(ctx) })
		default:
			n.log.Info("following", "leader", nameOf(r.leader), "term", r.term)
			n.tasks.Go(func() { n.keepVigil(ctx, r) })
		}
		n.leadership.fire()
		n.suspicion.fire()
		for n.currentReign() == r && n.ctx.Err() == nil {
			select {
			case <-observations:
			case <-tick.C:
			case <-n.ctx.Done():
			}
			if l := n.leader.Load(); l != nil && n.stalled() {
				l.end(fmt.Errorf("no commit for %v", n.timeouts.stall().Round(time.Millisecond)))
			}
		}
		end()
	}
}

// lead runs one epoch after another for as long as Raft has this node lead.
func (n *Node) lead(ctx context.Context) {
	n.owedSince.Store(0)
	for ctx.Err() == nil {
		err := n.runEpoch(ctx)
		if errors.Is(err, errHandingOver) {
			// If the hand-over fails, this node carries on.
			_ = n.leadership.until(ctx, func() bool { return !n.handingOver.Load() })
		} else if pause(ctx, 20*time.Millisecond, nil) {
			n.throttled.Warn("starting a new epoch", "reason", err)
		}
	}
}

func (n *Node) runEpoch(ctx context.Context) error {
	// Raft calls a node leader before its FSM has caught up.
	n.oweCommit()
	if err := await(ctx, func() raft.Future { return n.raft.Barrier(n.timeouts.stall()) }); err != nil {
		return err
	}
	n.owedSince.Store(0)
	// The view comes first: no batch in it can then have arrived later.
	view := n.machine.state.View()
	t, err := term.Start(view, term.Config{Lease: n.cfg.Lease, Limits: n.cfg.Limits}, n.store.lastArrival(), n.now)
	if err != nil {
		n.fail(fmt.Errorf("cannot load the committed state: %w", err))
		return err
	}
	l := newLeader(ctx, n, t)
	n.leader.Store(l)
	n.leadership.fire()
	go l.pump() // not a task: a Raft future can hang
	n.tasks.Go(func() { l.logHoldOff(ctx) })
	<-l.ctx.Done()
	n.leader.CompareAndSwap(l, nil)
	return context.Cause(l.ctx)
}

// oweCommit notes that the leader is waiting for a commit, unless it already was.
func (n *Node) oweCommit() { n.owedSince.CompareAndSwap(0, max(int64(n.now()), 1)) }

// noteProgress gives the leader more time for its commit, because entries are
// reaching a follower. That is no excuse while its own disk is the one it waits for.
func (n *Node) noteProgress() {
	if since := n.owedSince.Load(); since != 0 && n.store.writes.Load() == 0 {
		n.owedSince.CompareAndSwap(since, max(int64(n.now()), 1))
	}
}

// stalled reports a leader whose commit has made no progress for too long, whether
// its disk hangs or Raft refuses it. It stops its beats, and the followers elect another.
func (n *Node) stalled() bool {
	since := n.owedSince.Load()
	if since == 0 {
		return false
	}
	return time.Duration(int64(n.now())-since) > n.timeouts.stall()+timeFor(n.store.batchBytes.Load(), leastDiskRate)
}

// await runs a Raft operation and returns by ctx's end, which its future may not.
func await[F raft.Future](ctx context.Context, start func() F) error {
	done := make(chan error, 1)
	go func() { done <- start().Error() }()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

var errHandingOver = errors.New("handing over")

// HandOver passes leadership to the named voter, or to any that has caught up
// if the name is empty. It gives up the lease first, so the successor has no
// fence to wait out.
func (n *Node) HandOver(ctx context.Context, to string) error {
	l, err := n.leading(ctx, 0)
	if err != nil {
		return err
	}
	heir, err := n.heir(ctx, to)
	if err != nil {
		return err
	}
	if n.handingOver.Swap(true) {
		return errors.New("a hand-over is already under way")
	}
	defer n.leadership.fire()
	defer n.handingOver.Store(false)
	err = l.commit(ctx, (*term.Term).Sync, (*term.Term).Retire)
	if l.end(errHandingOver); err != nil {
		return err
	}
	if err := await(ctx, func() raft.Future { return n.raft.LeadershipTransferToServer(heir, raft.ServerAddress(heir)) }); err != nil {
		return fmt.Errorf("hand over to %s: %w", nameOf(heir), err)
	}
	// The heir may need this node's vote, so stay until it has won.
	return n.leadership.until(ctx, func() bool { leader := n.currentReign().leader; return leader != "" && leader != n.id })
}

func (n *Node) heir(ctx context.Context, name string) (raft.ServerID, error) {
	voters := n.voters()
	fit := make(chan raft.ServerID, len(voters))
	for _, id := range voters {
		go func() {
			if id == n.id || (name != "" && nameOf(id) != name) {
				id = ""
			} else if caughtUp, _ := n.probe(ctx, id); !caughtUp {
				id = ""
			}
			fit <- id
		}()
	}
	for range voters {
		if id := <-fit; id != "" {
			return id, nil
		}
	}
	if name != "" {
		return "", fmt.Errorf("node %s is not another voter that has caught up", name)
	}
	return "", errors.New("no other voter has caught up")
}
