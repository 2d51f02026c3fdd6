package leader

import (
	"context"
	"fmt"
	"math"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/cluster/internal/raftnode"
	"github.com/quorlock/quorlock/cluster/internal/readindex"
	"github.com/quorlock/quorlock/cluster/internal/timing"
	"github.com/quorlock/quorlock/cluster/internal/wait"
	"github.com/quorlock/quorlock/cluster/term"
	"github.com/quorlock/quorlock/fsm"
	"github.com/quorlock/quorlock/locks"
)

// Epoch is one life of the leader's table. A turn is one holding of its mutex.
type Epoch struct {
	cfg   Config
	meter *meter
	ctx   context.Context // ends with the epoch
	end   context.CancelCauseFunc

	fenceEnd  term.Instant
	wakeLoop  chan struct{}       // wakes proposeLoop
	proposals chan proposal       // from proposeLoop to commitLoop; the window keeps it from filling
	verbs     *semaphore.Weighted // see verbBudget
	listing   sync.Mutex          // taken before mu, for a turn that goes on with a resume

	progress wait.Signal // fired by a commit and by the fence's lifting
	cuts     wait.Signal // fired when a new batch opens

	mu            sync.Mutex
	term          *term.Term
	wakeAt        term.Instant    // when proposeLoop will next look by itself
	serving, next *Attachment     // whose turn it is, and the first other that the turn has replies for
	committed     readindex.Index // the last commit
}

func newEpoch(ctx context.Context, cfg Config, t *term.Term, m *meter) *Epoch {
	e := &Epoch{
		cfg: cfg, meter: m, term: t, fenceEnd: t.FenceEnd(),
		wakeLoop: make(chan struct{}, 1), proposals: make(chan proposal, timing.MaxWindow),
		verbs: semaphore.NewWeighted(verbBudget),
	}
	e.ctx, e.end = context.WithCancelCause(ctx)
	return e
}

// lockAndTick begins a turn, and moves the table's time forward.
func (e *Epoch) lockAndTick() {
	e.mu.Lock()
	e.term.Advance(e.cfg.Clock())
}

// unlockAndWake ends a turn, and wakes proposeLoop if the turn has made work for it.
func (e *Epoch) unlockAndWake() {
	if next := e.term.Next(); next < e.wakeAt {
		e.wakeAt = next
		select {
		case e.wakeLoop <- struct{}{}:
		default:
		}
	}
	e.mu.Unlock()
}

// proposal is a batch in flight.
type proposal struct {
	position fsm.Position
	began    time.Time
	outcome  raftnode.Proposal
}

// proposeLoop cuts batches, and proposes them in order.
func (e *Epoch) proposeLoop() {
	began, timer := time.Now(), time.NewTimer(0)
	defer timer.Stop()
	defer close(e.proposals)
	for fenced := true; e.ctx.Err() == nil; {
		e.lockAndTick()
		batch := e.term.Cut()
		e.wakeAt = e.term.Next()
		if fenced && !e.term.Fenced() {
			fenced = false
			e.meter.record(func(t *Totals) { t.Fenced += time.Since(began) })
			e.progress.Fire()
		}
		wakeAt := e.wakeAt
		e.mu.Unlock()
		if batch != nil {
			e.propose(batch)
		}
		timer.Reset(time.Duration(wakeAt - e.cfg.Clock()))
		select {
		case <-timer.C:
		case <-e.wakeLoop:
		case <-e.ctx.Done():
		}
	}
}

func (e *Epoch) propose(batch *fsm.Batch) {
	began := time.Now()
	e.cuts.Fire()
	batch.ShareLabels = len(batch.Put) > 1 && e.cfg.Understood(identity.LevelSharedLabels)
	e.proposals <- proposal{batch.Position, began, e.cfg.Raft.Propose(batch.Encode())}
}

// commitLoop tells the term of each commit, and ends the epoch when a batch is in doubt.
func (e *Epoch) commitLoop() {
	var window timing.Window
	for p := range e.proposals {
		entry, err := p.outcome()
		if err != nil {
			e.end(fmt.Errorf("batch %v: %w", p.position, err))
			return
		}
		state, took := e.cfg.Raft.State().Summary(), time.Since(p.began)
		size := window.Observe(took, e.cfg.Raft.QuorumDistance())
		e.lockAndTick()
		fenced := e.term.Fenced()
		e.term.SetWindow(size)
		e.term.Table().SetStateSize(state.Records, state.Bytes)
		e.term.Commit()
		e.committed = readindex.Index{Position: p.position, Index: entry.Index, Term: entry.Term}
		fast, durable := e.term.TakeReplyCounts()
		if fenced { // proposeLoop notes the fence's end
			e.wakeAt = math.MaxInt64
		}
		e.unlockAndWake()
		e.progress.Fire()
		e.meter.record(func(t *Totals) {
			t.Commits.Add(took)
			t.FastReplies, t.DurableReplies = t.FastReplies+fast, t.DurableReplies+durable
		})
	}
}

// commit runs do in a turn, and waits for the batch that request then names.
func (e *Epoch) commit(ctx context.Context, request func(*term.Term) locks.Seq, do func(*term.Term)) error {
	e.lockAndTick()
	do(e.term)
	seq := request(e.term)
	e.unlockAndWake()
	return e.until(ctx, func() bool { return e.term.Committed() >= seq })
}

// flush returns once all that has been done so far has committed.
func (e *Epoch) flush(ctx context.Context) error {
	return e.commit(ctx, (*term.Term).Sync, func(*term.Term) {})
}

// until waits for a condition on the term, which it checks under the mutex.
func (e *Epoch) until(ctx context.Context, cond func() bool) error {
	for {
		progressed := e.progress.Next()
		e.mu.Lock()
		met := cond()
		e.mu.Unlock()
		if met {
			return nil
		}
		select {
		case <-progressed:
		case <-e.ctx.Done():
			return ErrNotLeader
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
