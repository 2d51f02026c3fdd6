package failover

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/cluster/internal/peernet"
	"github.com/quorlock/quorlock/cluster/internal/peernet/peernettest"
)

// votes are the peers' answers. One that is not there is silent.
type votes map[identity.ID]PreVote

func (v votes) ask(ctx context.Context, id identity.ID, _ uint64) (PreVote, error) {
	vote, answers := v[id]
	if !answers {
		<-ctx.Done()
	}
	return vote, ctx.Err()
}

func lostAt(index, term uint64) PreVote {
	return PreVote{LostToo: true, LastIndex: index, LastTerm: term}
}

var (
	sameLog   = lostAt(ownLast.Index, ownLast.Term)
	following = PreVote{LastIndex: 99, LastTerm: 3}
)

func TestWhoWinsThePreVote(t *testing.T) {
	const timeout = time.Second
	// Node b asks, and has lost leader z.
	for name, c := range map[string]struct {
		members string
		votes   votes
		wins    bool
		after   time.Duration
	}{
		"equal logs, and it has the lower ID":    {"bcz", votes{"c": sameLog}, true, 0},
		"equal logs, and it has the higher ID":   {"abz", votes{"a": sameLog}, false, 0},
		"the other's log is shorter":             {"abz", votes{"a": lostAt(9, 2)}, true, 0},
		"the other's log is longer":              {"bcz", votes{"c": lostAt(11, 2)}, false, 0},
		"a longer log of an earlier term":        {"abz", votes{"a": lostAt(99, 1)}, true, 0},
		"a shorter log of a later term":          {"bcz", votes{"c": lostAt(1, 3)}, false, 0},
		"the first release, with a longer log":   {"bcz", votes{"c": lostAt(11, 0)}, false, 0},
		"the first release, with a shorter log":  {"abz", votes{"a": lostAt(9, 0)}, true, 0},
		"the other still has its leader":         {"bcz", votes{"c": following}, false, timeout},
		"nobody answers":                         {"bcz", nil, false, timeout},
		"only the restarted leader answers":      {"bcz", votes{"z": sameLog}, true, timeout},
		"two of five":                            {"bcdez", votes{"c": sameLog}, false, timeout},
		"two of four":                            {"bcdz", votes{"c": sameLog}, false, timeout},
		"three of five, and one is silent":       {"bcdez", votes{"c": sameLog, "d": sameLog}, true, timeout},
		"three of five, and one follows":         {"bcdez", votes{"c": sameLog, "d": sameLog, "e": following}, true, 0},
		"three of five, and another may yet win": {"bcdez", votes{"c": sameLog, "d": sameLog, "e": {Leads: true}}, false, 0},
		"a learner's support does not count":     {"bCz", votes{"c": sameLog}, false, timeout},
		"a learner does not stand":               {"Bcz", votes{"c": sameLog, "z": sameLog}, false, 0},
		"the only voter":                         {"bC", nil, true, 0},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				d, r := newDetector(t.Context(), raftState{leader: "z", lost: true, members: members(c.members)})
				d.askPreVote = c.votes.ask
				began := time.Now()
				require.Equal(t, c.wins, d.winsPreVote(r.Leadership(), timeout))
				require.Equal(t, c.after, time.Since(began))
			})
		})
	}
}

func TestWhatANodeSaysInAPreVote(t *testing.T) {
	for name, c := range map[string]struct {
		state          raftState
		lostToo, leads bool
		after          time.Duration
	}{
		"it follows":             {raftState{leader: "z"}, false, false, failure / 4},
		"it has lost its leader": {raftState{leader: "z", lost: true}, true, false, 0},
		"it knows of no leader":  {raftState{}, true, false, 0},
		"it may yet win":         {raftState{mayWin: true}, false, true, 0},
		"it leads":               {raftState{leader: "b"}, false, true, 0},
		"it cannot commit":       {raftState{leader: "b", stalled: true}, false, false, 0},
	} {
		synctest.Test(t, func(t *testing.T) {
			d, _ := newDetector(t.Context(), c.state)
			began := time.Now()
			require.Equal(t, PreVote{c.lostToo, ownLast.Index, ownLast.Term, c.leads}, d.preVote(), name)
			require.Equal(t, c.after, time.Since(began), name)
		})
	}
}

func TestANodeThatLosesItsLeaderJustAfterItIsAskedAgrees(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d, r := newDetector(t.Context(), raftState{leader: "z"})
		time.AfterFunc(d.pingInterval(), func() { r.SetLeaderLost(testTerm) })
		require.True(t, d.preVote().LostToo)
	})
}

func TestANodeThatAloneHasLostItsLeaderNeverStands(t *testing.T) {
	for _, answers := range []votes{{"c": following}, {"c": following, "z": {Leads: true}}} {
		synctest.Test(t, func(t *testing.T) {
			d, r := newDetector(t.Context(), raftState{leader: "z", lost: true, members: members("bcz")})
			d.askPreVote = answers.ask
			go d.HoldElections()
			time.Sleep(time.Minute)
			require.Zero(t, r.get().campaigns)
		})
	}
}

func TestANodeStandsAtOnceAndThenAgainUntilThereIsALeader(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d, r := newDetector(t.Context(), raftState{leader: "z", members: members("bcz")})
		d.askPreVote = votes{"c": sameLog}.ask
		go d.HoldElections()
		campaignsAfter := func(length time.Duration, change func(*raftState)) int {
			r.set(func(s *raftState) { s.campaigns = 0 })
			r.set(change)
			time.Sleep(length)
			synctest.Wait()
			return r.get().campaigns
		}
		require.Zero(t, campaignsAfter(time.Minute, func(*raftState) {}))
		require.Equal(t, 1, campaignsAfter(0, func(s *raftState) { s.lost = true }))
		require.Zero(t, campaignsAfter(time.Minute, func(s *raftState) { s.leader, s.mayWin = "", true }))
		require.NotZero(t, campaignsAfter(d.Timeouts.Raft()/2, func(s *raftState) { s.mayWin = false }))
		require.Zero(t, campaignsAfter(time.Minute, func(s *raftState) { s.leader, s.lost = "c", false }))
	})
}

func TestANodeDoesNotStandIfItsLeaderReturnsDuringThePreVote(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d, r := newDetector(t.Context(), raftState{leader: "z", lost: true, members: members("bcz")})
		d.askPreVote = func(context.Context, identity.ID, uint64) (PreVote, error) {
			r.SetLeaderLost(0)
			return sameLog, nil
		}
		d.runRound(time.Second)
		require.Zero(t, r.get().campaigns)
	})
}

func TestAPeerThatIsTooSlowForOneRoundIsHeardInALaterOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		d, r := newDetector(t.Context(), raftState{leader: "z", lost: true, members: members("bcz")})
		d.askPreVote = func(ctx context.Context, _ identity.ID, _ uint64) (PreVote, error) {
			select {
			case <-time.After(3 * failure):
				return sameLog, nil
			case <-ctx.Done():
				return PreVote{}, ctx.Err()
			}
		}
		go d.HoldElections()
		time.Sleep(7 * failure)
		require.Equal(t, 1, r.get().campaigns)
	})
}

// releasedPreVote is the reply as the first release declares it.
type releasedPreVote = struct {
	LostToo   bool
	LastIndex uint64
}

type releasedPeer struct{}

func (releasedPeer) Opinion(term uint64, reply *releasedPreVote) error {
	*reply = releasedPreVote{LostToo: term == testTerm, LastIndex: 9}
	return nil
}

func TestAPreVoteCrossesTheWireToAndFromTheFirstRelease(t *testing.T) {
	node, r := listen(t, "b"), &fakeRaft{state: raftState{members: members("ab")}}
	d := New(t.Context(), testConfig(r), node.Network)
	node.Start()
	released := node.PlainPeer(t, "a", releasedPeer{})

	var reply releasedPreVote
	require.NoError(t, released.Call("Node.Opinion", uint64(testTerm), &reply))
	require.Equal(t, releasedPreVote{LostToo: true, LastIndex: ownLast.Index}, reply)
	require.True(t, d.winsPreVote(r.Leadership(), time.Minute))
}

func listen(t *testing.T, id identity.ID) peernettest.Port {
	return peernettest.Listen(t.Context(), t, identity.Peer{ID: id}, peernet.Config{})
}

func TestHoldElectionsOutlastsItsCalls(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, stop := context.WithCancel(t.Context())
		d, _ := newDetector(ctx, raftState{leader: "z", lost: true, members: members("bcz")})
		d.askPreVote = func(_ context.Context, id identity.ID, _ uint64) (PreVote, error) {
			if id == "z" { // whose answer is not needed
				time.Sleep(time.Second)
			}
			return sameLog, nil
		}
		began := time.Now()
		time.AfterFunc(time.Millisecond, stop)
		d.HoldElections()
		require.Equal(t, time.Second, time.Since(began), "a call could log after its node has closed")
	})
}
