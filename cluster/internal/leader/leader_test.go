package leader

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/cluster/internal/raftnode"
	"github.com/quorlock/quorlock/cluster/internal/readindex"
	"github.com/quorlock/quorlock/cluster/term"
	"github.com/quorlock/quorlock/fsm"
	"github.com/quorlock/quorlock/locks"
)

// fakeRaft commits each batch at once, unless it is held.
type fakeRaft struct {
	state            *fsm.State
	arrived          atomic.Int64
	clock            func() term.Instant
	follows, stalled atomic.Bool
	onTransfer       func() error
	distance         time.Duration // that each commit takes

	mu     sync.Mutex
	held   chan struct{} // if not nil, commits wait until it is closed
	refuse error         // for the next batch
	index  uint64
}

func (r *fakeRaft) IsLeader() bool                              { return !r.follows.Load() }
func (r *fakeRaft) Stalled() bool                               { return r.stalled.Load() }
func (r *fakeRaft) State() *fsm.State                           { return r.state }
func (r *fakeRaft) LastArrival() term.Instant                   { return term.Instant(r.arrived.Load()) }
func (r *fakeRaft) Transfer(context.Context, identity.ID) error { return r.onTransfer() }

func (r *fakeRaft) hold(t *testing.T) (resume func()) {
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	held := make(chan struct{})
	r.held, resume = held, sync.OnceFunc(func() { close(held) })
	t.Cleanup(resume)
	return resume
}

func (r *fakeRaft) QuorumDistance() time.Duration { return r.distance }

func (r *fakeRaft) AwaitOwnLog(context.Context) error {
	r.mu.Lock()
	held := r.held
	r.mu.Unlock()
	if held != nil {
		<-held
	}
	return nil
}

func (r *fakeRaft) Propose(batch []byte) raftnode.Proposal {
	r.arrived.Store(int64(r.clock()))
	due := time.Now().Add(r.distance)
	return func() (raftnode.EntryID, error) {
		time.Sleep(time.Until(due))
		return r.commit(batch)
	}
}

func (r *fakeRaft) commit(batch []byte) (raftnode.EntryID, error) {
	_ = r.AwaitOwnLog(context.Background())
	r.mu.Lock()
	defer r.mu.Unlock()
	if err := r.refuse; err != nil {
		r.refuse = nil
		return raftnode.EntryID{}, err
	}
	r.index++
	return raftnode.EntryID{Index: r.index, Term: 1}, r.state.Apply(batch)
}

func (r *fakeRaft) refuseNext() {
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	r.refuse = errors.New("leadership lost")
}

type testLeader struct {
	*Leader
	t    *testing.T
	raft *fakeRaft
}

// withLeader runs a test on a fake clock, with a Leader that is not yet running.
func withLeader(t *testing.T, test func(*testing.T, testLeader)) {
	synctest.Test(t, func(t *testing.T) {
		start := time.Now()
		r := &fakeRaft{state: fsm.New(), clock: func() term.Instant { return term.Instant(time.Since(start)) }}
		test(t, testLeader{t: t, raft: r, Leader: New(t.Context(), Config{
			Raft: r, Clock: r.clock, Understood: func(identity.Level) bool { return true },
			Fail: func(err error) { t.Error(err) }, Logger: hclog.NewNullLogger(),
		})})
	})
}

func (l testLeader) run() {
	go l.Run(l.t.Context())
	synctest.Wait()
}

func (l testLeader) committed() fsm.Summary { return l.raft.state.Summary() }

// inheritLease leaves a log whose last batch, which has just arrived, names a lease.
func (l testLeader) inheritLease(lease time.Duration) (fence time.Duration) {
	batch := fsm.Batch{Head: fsm.Head{Position: fsm.Position{Epoch: 1, Seq: 1}, Lease: lease}}
	_, err := l.raft.Propose(batch.Encode())()
	require.NoError(l.t, err)
	return lease + locks.Drift(lease)
}

func (l testLeader) readLater(ctx context.Context) <-chan error {
	done := make(chan error, 1)
	go func() {
		_, err := l.ReadIndex(ctx)
		done <- err
	}()
	synctest.Wait()
	return done
}

func TestAnEpochStartsOnlyOnceTheLogIsApplied(t *testing.T) {
	withLeader(t, func(t *testing.T, l testLeader) {
		resume := l.raft.hold(t)
		l.run()
		time.Sleep(time.Minute)
		require.Nil(t, l.epoch.Load(), "the FSM may lack entries of earlier terms")
		time.AfterFunc(time.Minute, resume)
		_, err := l.Current(t.Context(), 0)
		require.NoError(t, err, "a request waits for the epoch of a node that has been elected")
	})
}

func TestAFollowerRefusesAfterTheCallersPatience(t *testing.T) {
	withLeader(t, func(t *testing.T, l testLeader) {
		l.raft.follows.Store(true)
		began := time.Now()
		_, err := l.Attach(t.Context(), AttachRequest{Patience: time.Second})
		require.ErrorIs(t, err, ErrNotLeader)
		require.Equal(t, time.Second, time.Since(began))
	})
}

func TestARefusedBatchEndsTheEpochAndTheNextStartsFromTheLog(t *testing.T) {
	withLeader(t, func(t *testing.T, l testLeader) {
		l.run()
		c := l.connect()
		c.send(acquire("kept", 0))
		c.hears(locks.Granted)

		l.raft.refuseNext()
		c.send(acquire("lost", 0))
		require.Empty(t, c.received(), "a grant that has not committed")
		require.Error(t, c.Context().Err())

		next := l.connect()
		require.EqualValues(t, 2, l.committed().Position.Epoch)
		next.send(acquire("lost", 0))
		next.hears(locks.Granted)
		next.send(acquire("kept", 0))
		next.hears(locks.Queued)
	})
}

func TestAStalledCommitEndsTheEpoch(t *testing.T) {
	withLeader(t, func(t *testing.T, l testLeader) {
		l.run()
		resume := l.raft.hold(t)
		read := l.readLater(t.Context())
		time.Sleep(time.Minute)
		require.Empty(t, read, "a slow commit is no stall")

		l.raft.stalled.Store(true)
		began := time.Now()
		require.ErrorIs(t, <-read, ErrNotLeader)
		require.ErrorIs(t, <-l.readLater(t.Context()), ErrNotLeader)
		require.LessOrEqual(t, time.Since(began), stallPoll)

		l.raft.stalled.Store(false)
		resume()
		require.NoError(t, <-l.readLater(t.Context()))
		require.EqualValues(t, 2, l.committed().Position.Epoch)
	})
}

func TestAHandOverRetiresTheLeaseAndEndsTheEpochFirst(t *testing.T) {
	withLeader(t, func(t *testing.T, l testLeader) {
		l.run()
		c := l.connect()
		c.takeLease()
		c.send(acquire("fast", locks.Fast))
		require.Equal(t, 1, l.committed().Holds)

		lost := errors.New("the transferee lost")
		l.raft.onTransfer = func() error {
			require.Zero(t, l.committed().Lease, "the successor would wait")
			require.Equal(t, 2, l.committed().Holds, "the successor would lack a fast grant, and not wait")
			time.Sleep(time.Minute)
			require.ErrorIs(t, <-l.readLater(t.Context()), ErrNotLeader)
			return lost
		}
		require.ErrorIs(t, l.HandOver(t.Context(), "b/1"), lost)
		require.NoError(t, <-l.readLater(t.Context()), "it carries on")
	})
}

func TestAHandOverThatCannotCommitDoesNotTransfer(t *testing.T) {
	withLeader(t, func(t *testing.T, l testLeader) {
		l.run()
		l.raft.onTransfer = func() error { return nil }
		l.raft.refuseNext()
		require.ErrorIs(t, l.HandOver(t.Context(), "b/1"), ErrNotLeader)
	})
}

func TestAReadIndexCoversAFastGrant(t *testing.T) {
	withLeader(t, func(t *testing.T, l testLeader) {
		l.run()
		c := l.connect()
		c.takeLease()
		c.send(acquire("fast", locks.Fast))
		token := locks.Token(c.hears(locks.Granted).Number)
		require.NotEqual(t, fsm.Held, l.raft.state.Check("fast", token))

		index, err := l.ReadIndex(t.Context())
		require.NoError(t, err)
		require.Equal(t, fsm.Held, l.raft.state.Check("fast", token))
		require.Equal(t, readindex.Index{Position: l.committed().Position, Index: l.raft.index, Term: 1}, index)
	})
}

func TestAReadIndexWaitsForTheFence(t *testing.T) {
	withLeader(t, func(t *testing.T, l testLeader) {
		began, fence := time.Now(), l.inheritLease(time.Minute)
		time.Sleep(time.Second) // the election counts towards it
		l.run()
		require.Equal(t, fence-time.Second, l.HoldOff())
		require.NoError(t, <-l.readLater(t.Context()))
		require.Equal(t, fence, time.Since(began))
		require.Zero(t, l.HoldOff())
	})
}

func TestAReadThatTheFenceWouldOutlastIsRefusedAfterACommit(t *testing.T) {
	withLeader(t, func(t *testing.T, l testLeader) {
		fence := l.inheritLease(time.Minute)
		l.run()
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		resume := l.raft.hold(t)
		read := l.readLater(ctx)
		require.Empty(t, read, "nothing shows that this node still leads")
		resume()
		require.Equal(t, readindex.HoldOffError{Left: fence}, <-read)
	})
}

func TestAtADistanceARequestDoesNotWaitOutTheCommitBeforeIt(t *testing.T) {
	withLeader(t, func(t *testing.T, l testLeader) {
		const distance = 80 * time.Millisecond
		l.raft.distance = distance
		l.run()
		require.NoError(t, <-l.readLater(t.Context()))

		first := l.readLater(t.Context())
		time.Sleep(distance / 4)
		began := time.Now()
		require.NoError(t, <-l.readLater(t.Context()))
		require.Equal(t, distance, time.Since(began))
		require.NoError(t, <-first)
	})
}

// Membership takes the configuration in the log for committed, and tells nodes so.
func TestANodeCountsAsLeadingOnlyOnceItHasCommitted(t *testing.T) {
	withLeader(t, func(t *testing.T, l testLeader) {
		l.run()
		resume := l.raft.hold(t)
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		_, err := l.Leading(ctx)
		require.ErrorIs(t, err, context.DeadlineExceeded)
		resume()
		_, err = l.Leading(t.Context())
		require.NoError(t, err)
	})
}
