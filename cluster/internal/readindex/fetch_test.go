package readindex

import (
	"context"
	"errors"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/cluster/internal/peernet"
	"github.com/quorlock/quorlock/cluster/internal/peernet/peernettest"
	"github.com/quorlock/quorlock/cluster/internal/raftnode"
	"github.com/quorlock/quorlock/cluster/internal/timing"
	"github.com/quorlock/quorlock/cluster/internal/wait"
	"github.com/quorlock/quorlock/fsm"
)

type fakeRaft struct {
	mu      sync.Mutex
	leader  identity.ID
	changed wait.Signal

	behind  bool
	awaited Index
}

func (r *fakeRaft) Changed() *wait.Signal { return &r.changed }

func (r *fakeRaft) Leadership() raftnode.Leadership {
	r.mu.Lock()
	defer r.mu.Unlock()
	return raftnode.Leadership{Leader: r.leader}
}

func (r *fakeRaft) elect(leader identity.ID) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.leader = leader
	r.changed.Fire()
}

func (r *fakeRaft) AwaitCommitted(ctx context.Context, _ identity.ID, entry raftnode.EntryID, p fsm.Position) error {
	r.awaited = Index{Position: p, Index: entry.Index, Term: entry.Term}
	if r.behind {
		<-ctx.Done()
	}
	return ctx.Err()
}

var testIndex = Index{Position: fsm.Position{Epoch: testEpoch, Seq: 3}, Index: 40, Term: 5}

func newFetcher(id identity.ID, r *fakeRaft, own func(context.Context) (Index, error)) *Fetcher {
	return &Fetcher{ID: id, Raft: r, Timeouts: timing.New(0), Own: own}
}

func always(index Index, err error) func(context.Context) (Index, error) {
	return func(context.Context) (Index, error) { return index, err }
}

// follow returns the fetcher of node "b", which calls straight into that of "a".
func follow(r *fakeRaft, own func(context.Context) (Index, error)) *Fetcher {
	leader, f := newFetcher("a/1", r, own), newFetcher("b/1", r, nil)
	f.ask = func(ctx context.Context, _ identity.ID, old errorsOnly) (Index, error) {
		return leader.answer(context.WithoutCancel(ctx), old)
	}
	return f
}

func TestAFollowerAsksAsSoonAsThereIsALeaderAndAppliesItsIndex(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const election = 3*timing.RedialPause + time.Millisecond
		r, began := new(fakeRaft), time.Now()
		time.AfterFunc(election, func() { r.elect("a/1") })
		epoch, err := follow(r, always(testIndex, nil)).CatchUp(t.Context())
		require.NoError(t, err)
		require.Equal(t, testEpoch, epoch)
		require.Equal(t, testIndex, r.awaited)
		require.Equal(t, election, time.Since(began))
	})
}

func TestANodeThatCannotCatchUpSaysWhy(t *testing.T) {
	errDeposed := errors.New("deposed")
	hang := func(ctx context.Context) (Index, error) {
		<-ctx.Done()
		return Index{}, ctx.Err()
	}
	const held = "cannot read: the leader is new, and waits for earlier leases to run out in 1m0s"
	for _, c := range []struct {
		fetcher *Fetcher
		reason  string
		after   time.Duration
	}{
		{follow(&fakeRaft{}, nil), "knows of no leader", timing.MinRead},
		{follow(&fakeRaft{leader: "a/1", behind: true}, always(testIndex, nil)), "is still catching up", timing.MinRead},
		{follow(&fakeRaft{leader: "a/1"}, always(Index{}, errDeposed)), "has no answer from leader a: deposed", timing.MinRead},
		{follow(&fakeRaft{leader: "a/1"}, always(Index{}, HoldOffError{time.Minute})), held, 0},
		{newFetcher("b/1", &fakeRaft{leader: "b/1"}, always(Index{}, HoldOffError{time.Minute})), held, 0},
		{newFetcher("b/1", &fakeRaft{leader: "b/1"}, hang), "cannot read: context deadline exceeded", timing.MinRead},
	} {
		synctest.Test(t, func(t *testing.T) {
			began := time.Now()
			_, err := c.fetcher.CatchUp(t.Context())
			require.EqualError(t, err, "unavailable: node b "+c.reason)
			require.Equal(t, c.after, time.Since(began), c.reason)
			require.ErrorIs(t, err, ErrUnavailable)
			require.Equal(t, c.reason == held, errors.As(err, new(HoldOffError)))
			require.NotErrorIs(t, err, errDeposed, "the reader would take it for its own")
			require.NotErrorIs(t, err, context.DeadlineExceeded, "the reader would take it for its own")
		})
	}
}

func TestAShortHoldOffIsWaitedOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		end := time.Now().Add(timing.MinRead / 2)
		epoch, err := follow(&fakeRaft{leader: "a/1"}, func(context.Context) (Index, error) {
			if left := time.Until(end); left > 0 {
				return Index{}, HoldOffError{left}
			}
			return testIndex, nil
		}).CatchUp(t.Context())
		require.NoError(t, err)
		require.Equal(t, testEpoch, epoch)
	})
}

// releasedIndex is the reply as the first release declares it. That release always sends true.
type releasedIndex = struct {
	Position    struct{ Epoch, Seq uint64 }
	Index, Term uint64
}

var releasedTestIndex = releasedIndex{Position: struct{ Epoch, Seq uint64 }{7, 3}, Index: 40, Term: 5}

type releasedLeader struct{}

func (releasedLeader) ReadPoint(_ bool, reply *releasedIndex) error {
	*reply = releasedTestIndex
	return nil
}

func TestAReadIndexCrossesTheWireToAndFromTheFirstRelease(t *testing.T) {
	node, r := listen(t, "b/1"), &fakeRaft{leader: "a/1"}
	f := newFetcher("b/1", r, always(testIndex, nil))
	f.Timeouts = node.Config.Timeouts
	f.Serve(t.Context(), node.Network)
	node.Start()
	released := node.PlainPeer(t, "a/1", releasedLeader{})

	var reply releasedIndex
	require.NoError(t, released.Call("Node.ReadPoint", true, &reply))
	require.Equal(t, releasedTestIndex, reply)

	_, err := f.CatchUp(t.Context())
	require.NoError(t, err)
	require.Equal(t, testIndex, r.awaited)
}

func TestAHoldOffNeverPassesForAnIndexOnTheWire(t *testing.T) {
	leader, follower := listen(t, "a/1"), listen(t, "b/1")
	newFetcher("a/1", nil, always(Index{}, HoldOffError{time.Minute})).Serve(t.Context(), leader.Network)
	f := newFetcher("b/1", &fakeRaft{leader: "a/1"}, nil)
	f.Timeouts = follower.Config.Timeouts
	f.Serve(t.Context(), follower.Network)
	leader.Start()
	follower.Config.Book.Learn(leader.Self())

	_, err := f.CatchUp(t.Context())
	require.ErrorIs(t, err, HoldOffError{time.Minute})

	err = leader.PlainPeer(t, "c/1", nil).Call("Node.ReadPoint", true, new(releasedIndex))
	require.ErrorContains(t, err, "waits for earlier leases", "the first release would read at position zero")
}

func listen(t *testing.T, id identity.ID) peernettest.Port {
	return peernettest.Listen(t.Context(), t, identity.Peer{ID: id}, peernet.Config{})
}
