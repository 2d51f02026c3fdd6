package failover

import (
	"context"
	"sync"
	"testing"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/cluster/internal/raftnode"
	"github.com/quorlock/quorlock/cluster/internal/timing"
	"github.com/quorlock/quorlock/cluster/internal/wait"
)

const (
	failure  = 400 * time.Millisecond
	testTerm = 3
)

// ownLast is the end of the log of the node under test, which is "b".
var ownLast = raftnode.EntryID{Index: 10, Term: 2}

type raftState struct {
	leader          identity.ID
	members         raftnode.Members
	stalled, mayWin bool

	lost      bool
	lostAt    time.Time // when it first was
	campaigns int
}

type fakeRaft struct {
	mu      sync.Mutex
	state   raftState
	changed wait.Signal
}

func (r *fakeRaft) get() raftState {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.state
}

func (r *fakeRaft) set(change func(*raftState)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	change(&r.state)
	r.changed.Fire()
}

func (r *fakeRaft) Changed() *wait.Signal       { return &r.changed }
func (r *fakeRaft) IsLeader() bool              { return r.get().leader == "b" }
func (r *fakeRaft) Stalled() bool               { return r.get().stalled }
func (r *fakeRaft) Members() raftnode.Members   { return r.get().members }
func (r *fakeRaft) LastEntry() raftnode.EntryID { return ownLast }
func (r *fakeRaft) Leaderless() bool            { return r.get().leader == "" || r.get().lost }
func (r *fakeRaft) MayWin() bool                { return r.get().mayWin }

func (r *fakeRaft) Leadership() raftnode.Leadership {
	return raftnode.Leadership{Leader: r.get().leader, Term: testTerm}
}

func (r *fakeRaft) SetLeaderLost(term uint64) {
	r.set(func(s *raftState) {
		s.lost = term == testTerm
		if s.lost && s.lostAt.IsZero() {
			s.lostAt = time.Now()
		}
	})
}

func (r *fakeRaft) Campaign(uint64) error {
	r.set(func(s *raftState) { s.campaigns++ })
	return nil
}

// members takes a letter for each. A capital is a learner.
func members(letters string) (ms raftnode.Members) {
	for _, letter := range letters {
		ms = append(ms, raftnode.Member{ID: identity.ID(letter | 0x20), Voter: letter >= 'a'})
	}
	return ms
}

func testConfig(r *fakeRaft) Config {
	return Config{ID: "b", Raft: r, Timeouts: timing.New(failure), Logger: hclog.NewNullLogger()}
}

// newDetector returns one with no network, which the test must supply.
func newDetector(ctx context.Context, state raftState) (*Detector, *fakeRaft) {
	r := &fakeRaft{state: state}
	return &Detector{Config: testConfig(r), ctx: ctx, started: time.Now()}, r
}

func TestTheDetectorsTimesFitTogether(t *testing.T) {
	for _, timeout := range []time.Duration{20 * time.Millisecond, 350 * time.Millisecond, 10 * time.Second} {
		d := Detector{Config: Config{Timeouts: timing.New(timeout)}}
		first, most := d.roundTimeouts()
		require.Greater(t, d.Timeouts.Silence(), 3*d.pingInterval(), "a ping or two may be late")
		require.Greater(t, d.noticeWait(), d.pingInterval(), "followers' last pings may be one apart")
		require.Greater(t, first, d.noticeWait(), "a peer that still has its leader must get to say so")
		require.Less(t, d.roundInterval(first), first)
		require.Greater(t, most, first)
		require.LessOrEqual(t, most, d.Timeouts.Raft())
		require.Less(t, d.Timeouts.Silence()+first, d.Timeouts.Raft(), "Raft's timers are the last resort")
	}
}
