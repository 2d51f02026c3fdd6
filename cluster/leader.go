package cluster

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync"
	"time"

	"github.com/hashicorp/raft"
	"golang.org/x/sync/semaphore"

	"github.com/quorlock/quorlock/cluster/term"
	"github.com/quorlock/quorlock/fsm"
	"github.com/quorlock/quorlock/locks"
)

// ErrNotLeader means that this node does not lead, or stopped before the
// request committed. In the second case its outcome is unknown.
var ErrNotLeader = errors.New("this node is not the leader")

// leader drives one term with real time and Raft.
type leader struct {
	node *Node
	ctx  context.Context // ends with the epoch
	end  context.CancelCauseFunc
	poke chan struct{}

	fenceEnd term.Instant

	waking sync.Mutex // held by the large session whose holds are being read in

	verbs *semaphore.Weighted // see verbBudget

	mu            sync.Mutex
	term          *term.Term
	wakeAt        term.Instant // when the pump will next look by itself
	serving, next *Attachment  // whose turn it is, and the first other that the turn has news for
	point         readPoint    // the last commit
	progress      broadcast    // fired by a commit and by the fence's lifting
	cuts          broadcast    // fired when a new batch opens
}

func newLeader(ctx context.Context, n *Node, t *term.Term) *leader {
	l := &leader{node: n, term: t, poke: make(chan struct{}, 1), verbs: semaphore.NewWeighted(verbBudget)}
	l.fenceEnd = t.FenceEnd()
	l.ctx, l.end = context.WithCancelCause(ctx)
	return l
}

// enter takes a turn at the table.
func (l *leader) enter() {
	l.mu.Lock()
	l.term.Advance(l.node.now())
}

// leave ends a turn, and wakes the pump if the turn has made work for it.
func (l *leader) leave() {
	if next := l.term.Next(); next < l.wakeAt {
		l.wakeAt = next
		select {
		case l.poke <- struct{}{}:
		default:
		}
	}
	l.mu.Unlock()
}

// pump cuts and proposes batches, one at a time, until one is in doubt.
func (l *leader) pump() {
	began, timer := time.Now(), time.NewTimer(0)
	defer timer.Stop()
	for fenced := true; l.ctx.Err() == nil; {
		l.enter()
		batch := l.term.Cut()
		if l.wakeAt = l.term.Next(); batch != nil {
			l.wakeAt = math.MinInt64
		}
		if fenced && !l.term.Fenced() {
			fenced = false
			l.node.meter.record(func(m *Metrics) { m.Fenced += time.Since(began) })
			l.progress.fire()
		}
		wakeAt := l.wakeAt
		l.mu.Unlock()
		if batch != nil {
			if err := l.propose(batch); err != nil {
				l.end(err)
			}
			continue
		}
		timer.Reset(time.Duration(wakeAt - l.node.now()))
		select {
		case <-timer.C:
		case <-l.poke:
		case <-l.ctx.Done():
		}
	}
}

func (l *leader) propose(batch *fsm.Batch) error {
	n, began := l.node, time.Now()
	l.cuts.fire()
	n.oweCommit()
	batch.ShareLabels = len(batch.Put) > 1 && n.understood(levelSharedLabels)
	future := n.raft.Apply(batch.Encode(), n.timeouts.stall())
	if err := future.Error(); err != nil {
		return fmt.Errorf("batch %v: %w", batch.Position, err)
	}
	applied := future.Response().(outcome)
	if applied.err != nil {
		return fmt.Errorf("batch %v: %w", batch.Position, applied.err)
	}
	n.owedSince.Store(0)
	state := n.machine.state.Summary()
	l.enter()
	l.term.Table().SetStateSize(state.Records, state.Bytes)
	l.term.Commit()
	l.point = readPoint{Position: batch.Position, Index: future.Index(), Term: applied.raftTerm}
	fast, durable := l.term.TakeReplyCounts()
	l.mu.Unlock()
	l.progress.fire()
	n.meter.record(func(m *Metrics) {
		m.Commits.Add(time.Since(began))
		m.FastReplies, m.DurableReplies = m.FastReplies+fast, m.DurableReplies+durable
	})
	return nil
}

// commit runs do at the table, and waits for the batch that sync then names.
func (l *leader) commit(ctx context.Context, sync func(*term.Term) locks.Seq, do func(*term.Term)) error {
	l.enter()
	do(l.term)
	seq := sync(l.term)
	l.leave()
	return l.until(ctx, func() bool { return l.term.Committed() >= seq })
}

// until waits for a condition on the term.
func (l *leader) until(ctx context.Context, cond func() bool) error {
	for {
		progressed := l.progress.next()
		l.mu.Lock()
		met := cond()
		l.mu.Unlock()
		if met {
			return nil
		}
		select {
		case <-progressed:
		case <-l.ctx.Done():
			return ErrNotLeader
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// leading returns this node's epoch. It waits for one to start if Raft has
// elected the node, and otherwise up to patience for that to happen.
func (n *Node) leading(ctx context.Context, patience time.Duration) (*leader, error) {
	for giveUp := time.Now().Add(patience); ; {
		changed := n.leadership.next()
		if l := n.leader.Load(); l != nil && l.ctx.Err() == nil {
			return l, nil
		}
		wait := time.Until(giveUp)
		if n.raft.State() == raft.Leader && !n.stalled() && !n.handingOver.Load() {
			wait = 100 * time.Millisecond
		}
		if wait <= 0 || n.ctx.Err() != nil {
			return nil, ErrNotLeader
		}
		if !pause(ctx, wait, changed) {
			return nil, ctx.Err()
		}
	}
}

// atTable runs do on the leader's table and waits until its effect has committed.
func (n *Node) atTable(ctx context.Context, do func(*locks.Table)) error {
	l, err := n.leading(ctx, 0)
	if err != nil {
		return err
	}
	return l.commit(ctx, (*term.Term).Sync, func(t *term.Term) { do(t.Table()) })
}

// Break revokes the holds on a name, or only the one with the given token if
// that is not zero, and returns their tokens. Only the leader can.
func (n *Node) Break(ctx context.Context, name string, only locks.Token) (broken []locks.Token, err error) {
	err = n.atTable(ctx, func(t *locks.Table) { broken = t.Break(name, only) })
	return broken, err
}

// Evict ends a session, and reports whether there was one. Only the leader can.
func (n *Node) Evict(ctx context.Context, id locks.SessionID) (found bool, err error) {
	l, err := n.leading(ctx, 0)
	if err == nil {
		err = l.endSession(ctx, id, func(t *locks.Table) { found = t.Evict(id) })
	}
	return found, err
}

// endSession runs end at the table, and waits until the end of the session's last claim has committed.
func (l *leader) endSession(ctx context.Context, id locks.SessionID, end func(*locks.Table)) error {
	var ending bool
	err := l.commit(ctx, (*term.Term).Sync, func(t *term.Term) {
		end(t.Table())
		ending = t.Table().Ending(id)
	})
	if err != nil || !ending {
		return err
	}
	if err := l.until(ctx, func() bool { return !l.term.Table().Ending(id) }); err != nil {
		return err
	}
	return l.commit(ctx, (*term.Term).Sync, func(*term.Term) {})
}
