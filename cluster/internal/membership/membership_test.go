package membership

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/cluster/internal/leader"
	"github.com/quorlock/quorlock/cluster/internal/peernet"
	"github.com/quorlock/quorlock/cluster/internal/peernet/peernettest"
	"github.com/quorlock/quorlock/cluster/internal/raftnode"
	"github.com/quorlock/quorlock/cluster/internal/timing"
	"github.com/quorlock/quorlock/fsm"
)

// self is the node under test.
const self identity.ID = "a/1"

var errSilent = errors.New("no answer")

// world is all that a Manager sees: its Raft, gossip, leader and peers.
type world struct {
	*Manager
	epoch    context.Context
	endEpoch context.CancelFunc

	alive      map[identity.ID]identity.Peer // in gossip
	peers      map[identity.ID]Progress      // those that answer
	join       func(addr string) error
	unresolved error
	onChange   func() error // before a change to the configuration
	failure    error

	mu      sync.Mutex
	members raftnode.Members
	steps   []string // what the manager has done to Raft, and what it has told each node of itself
}

// newWorld takes the members' IDs. A learner's ends in a question mark.
func newWorld(t *testing.T, members string, record identity.Record) *world {
	w := &world{
		alive: map[identity.ID]identity.Peer{}, peers: map[identity.ID]Progress{},
		join: func(string) error { return nil }, onChange: func() error { return nil },
	}
	w.epoch, w.endEpoch = context.WithCancel(t.Context())
	for _, text := range strings.Fields(members) {
		id, learner := strings.CutSuffix(text, "?")
		w.members = append(w.members, raftnode.Member{ID: identity.ID(id), Voter: !learner})
	}
	store := raft.NewInmemStore()
	record.ID = self
	require.NoError(t, identity.Write(store, record))
	me, err := identity.Load(store, identity.Name(self))
	require.NoError(t, err)
	w.Manager = newManager(t.Context(), Config{
		Self: me, Book: new(identity.Book), Raft: fakeRaft{w}, Gossip: fakeGossip{w}, Leader: fakeLeader{w},
		Timeouts: timing.New(0), Fail: func(err error) { w.failure = err }, Logger: hclog.NewNullLogger(),
	}, identity.Peer{ID: self, Addr: "here:1"})

	w.askProgress = func(ctx context.Context, id identity.ID, _ fsm.Position) (Progress, error) {
		return w.peers[id], w.reach(ctx, id)
	}
	w.askReserve = func(ctx context.Context, id, _ identity.ID) (bool, error) { return false, w.reach(ctx, id) }
	w.sendNotice = func(ctx context.Context, id identity.ID, n Notice) (bool, error) {
		err := w.reach(ctx, id)
		if err == nil && n.Of == id {
			w.step("tell %s %s", id, n.Standing)
		}
		return false, err
	}
	return w
}

// withLeader runs a test on a fake clock, on the leader of a cluster.
func withLeader(t *testing.T, name, members string, test func(*testing.T, *world)) {
	t.Run(name, func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) { test(t, newWorld(t, members, identity.Record{Cluster: "c", Admitted: true})) })
	})
}

func (w *world) reach(ctx context.Context, id identity.ID) error {
	if _, answers := w.peers[id]; !answers {
		<-ctx.Done()
		return errSilent
	}
	return nil
}

func (w *world) answering(ids string, p Progress) {
	for _, id := range strings.Fields(ids) {
		w.peers[identity.ID(id)] = p
	}
}

func (w *world) step(format string, args ...any) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.steps = append(w.steps, fmt.Sprintf(format, args...))
}

func (w *world) takeSteps() string {
	w.mu.Lock()
	defer w.mu.Unlock()
	steps := strings.Join(w.steps, ", ")
	w.steps = nil
	return steps
}

// requireError expects no error if the text is empty.
func requireError(t *testing.T, err error, text string) {
	t.Helper()
	if text == "" {
		require.NoError(t, err)
	} else {
		require.ErrorContains(t, err, text)
	}
}

type fakeRaft struct{ w *world }

func (fakeRaft) Leadership() raftnode.Leadership { return raftnode.Leadership{Leader: self} }
func (fakeRaft) IsLeader() bool                  { return true }
func (fakeRaft) State() *fsm.State               { return fsm.New() }

func (r fakeRaft) LastEntry() raftnode.EntryID {
	return raftnode.EntryID{Index: uint64(len(r.Members()))}
}

var applied = fsm.Position{Epoch: 2, Seq: 5}

func (fakeRaft) AwaitApplied(ctx context.Context, p fsm.Position) error {
	if applied.Before(p) {
		<-ctx.Done()
	}
	return ctx.Err()
}

func (r fakeRaft) Members() raftnode.Members {
	r.w.mu.Lock()
	defer r.w.mu.Unlock()
	return slices.Clone(r.w.members)
}

func (r fakeRaft) Bootstrap(_ context.Context, voters []identity.ID) (bool, error) {
	r.w.step("bootstrap %v, saved %v", voters, r.w.cfg.Self.Get().InitialMembers)
	return true, nil
}

func (r fakeRaft) Reconfigure(ctx context.Context, change raftnode.Change, id identity.ID) error {
	w := r.w
	if err := errors.Join(w.onChange(), ctx.Err()); err != nil {
		return err
	}
	w.step("%s %s", map[raftnode.Change]string{
		raftnode.AddLearner: "add", raftnode.Promote: "promote", raftnode.Demote: "demote", raftnode.Remove: "remove",
	}[change], id)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.members = slices.DeleteFunc(w.members, func(m raftnode.Member) bool { return m.ID == id })
	if change != raftnode.Remove {
		w.members = append(w.members, raftnode.Member{ID: id, Voter: change == raftnode.Promote})
	}
	return nil
}

type fakeGossip struct{ w *world }

func (g fakeGossip) Alive() map[identity.ID]identity.Peer { return maps.Clone(g.w.alive) }
func (g fakeGossip) Join(addr string) error               { return g.w.join(addr) }
func (g fakeGossip) Unresolved() error                    { return g.w.unresolved }
func (fakeGossip) Changed() <-chan struct{}               { return nil }
func (fakeGossip) Announce()                              {}

type fakeLeader struct{ w *world }

func (l fakeLeader) Leading(context.Context) (context.Context, error) {
	if l.w.epoch.Err() != nil {
		return nil, leader.ErrNotLeader
	}
	return l.w.epoch, nil
}

func (l fakeLeader) HandOver(_ context.Context, to identity.ID) error {
	l.w.step("hand over to %s", to)
	return nil
}

func TestTheTimesOfMembershipFitTogether(t *testing.T) {
	require.Less(t, reserveTimeout, reservationLife, "the first reservation must hold after the last")
	require.Greater(t, loneWait, 2*timing.RedialPause, "a wiped node must hear its old leader before it bootstraps")
	require.Less(t, progressWait, timing.New(0).Query(), "a node that lags must not pass for a silent one")
	require.Greater(t, bootstrapWarnAfter, loneWait+time.Second)
}

// The calls as the first release declares them.
type (
	releasedPosition = struct{ Epoch, Seq uint64 }
	releasedProgress = struct{ CaughtUp, Joining bool }
	releasedNotice   = struct{ Of, Standing string }
	releasedPeer     chan any // gets each call's argument
)

func (p releasedPeer) Pledge(by string, _ *bool) error {
	p <- by
	return nil
}

func (p releasedPeer) Note(n releasedNotice, _ *bool) error {
	p <- n
	return nil
}

func (p releasedPeer) Condition(at releasedPosition, reply *releasedProgress) error {
	p <- at
	*reply = releasedProgress{CaughtUp: true, Joining: true}
	return nil
}

func TestTheCallsOfMembershipCrossTheWireToAndFromTheFirstRelease(t *testing.T) {
	ctx, node, heard := t.Context(), listen(t, self), make(releasedPeer, 1)
	cfg := newWorld(t, "a/1", identity.Record{}).cfg
	cfg.Timeouts = node.Config.Timeouts
	m := New(ctx, cfg, node.Network)
	node.Start()
	released := node.PlainPeer(t, "b/1", heard)

	require.NoError(t, released.Call("Node.Pledge", "b/1", new(bool)))
	require.ErrorContains(t, m.reserve(self), "reserved by b")
	_, err := m.askReserve(ctx, "b/1", self)
	require.NoError(t, err)
	require.Equal(t, "a/1", <-heard)

	var theirs releasedProgress
	require.NoError(t, released.Call("Node.Condition", releasedPosition{2, 5}, &theirs))
	require.Equal(t, releasedProgress{CaughtUp: true, Joining: true}, theirs)
	ours, err := m.askProgress(ctx, "b/1", applied)
	require.NoError(t, err)
	require.Equal(t, Progress{CaughtUp: true, Joining: true}, ours)
	require.Equal(t, releasedPosition{2, 5}, <-heard)

	for text, state := range map[string]joinState{"invited": invited, "settled": admitted, "removed": removed} {
		require.NoError(t, released.Call("Node.Note", releasedNotice{"a/1", text}, new(bool)))
		require.Equal(t, state == invited, m.cfg.Self.Get().Joining(), text)
		require.Equal(t, state == removed, m.cfg.Self.Get().IsRemoved(), text)
		require.NoError(t, m.notify(ctx, "b/1", Notice{"c/1", state}))
		require.Equal(t, releasedNotice{"c/1", text}, <-heard)
	}
}

func listen(t *testing.T, id identity.ID) peernettest.Port {
	return peernettest.Listen(t.Context(), t, identity.Peer{ID: id}, peernet.Config{})
}
