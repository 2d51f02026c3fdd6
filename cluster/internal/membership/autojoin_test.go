package membership

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/fsm"
)

var (
	joiner = identity.Peer{ID: "n/2", Joining: true}

	lagging = Progress{Joining: true}
	ready   = Progress{Joining: true, CaughtUp: true}
	content = Progress{CaughtUp: true} // it does not ask for a vote
)

func TestWhatTheLeaderDoesWithANodeThatAsksToJoin(t *testing.T) {
	for name, c := range map[string]struct {
		members, answering string
		says               Progress
		steps, why         string
	}{
		"it is new":                       {"a/1", "n/2", lagging, "add n/2", ""},
		"it is silent":                    {"a/1", "", lagging, "", ""},
		"it no longer asks":               {"a/1 n/2?", "n/2", content, "", ""},
		"it lags":                         {"a/1 n/2?", "n/2", lagging, "", ""},
		"it has caught up":                {"a/1 n/2?", "n/2", ready, "promote n/2, tell n/2 settled", ""},
		"it has missed its notice":        {"a/1 n/2", "n/2", ready, "tell n/2 settled", ""},
		"it was wiped":                    {"a/1 n/1", "n/2", lagging, "add n/2", ""},
		"it was wiped, and lags":          {"a/1 n/1 n/2?", "n/2", lagging, "", ""},
		"it was wiped, and has caught up": {"a/1 n/1 n/2?", "n/2", ready, "remove n/1, promote n/2, tell n/2 settled", ""},
		"a running member has its name":   {"a/1 n/1", "n/1 n/2", lagging, "", "a running member has the same id"},
		"that member is back in time":     {"a/1 n/1 n/2?", "n/1 n/2", ready, "", "two running nodes are called n"},
	} {
		withLeader(t, name, c.members, func(t *testing.T, w *world) {
			w.answering(c.answering, c.says)
			requireError(t, w.reconcile(t.Context(), joiner, nil), c.why)
			require.Equal(t, c.steps, w.takeSteps())
		})
	}
}

func TestARemovedNodeIsToldOnceAndStaysOutUntilItIsAdded(t *testing.T) {
	withLeader(t, "", "a/1 n/2?", func(t *testing.T, w *world) {
		require.NoError(t, w.Remove(t.Context(), "n"))
		require.Equal(t, "remove n/2", w.takeSteps(), "it is away")

		w.answering("n/2", ready)
		w.alive["n/2"] = identity.Peer{ID: "n/2", Addr: "127.0.0.1:1", Joining: true}
		go w.AutoJoin(t.Context())
		time.Sleep(time.Minute)
		require.Equal(t, "tell n/2 removed", w.takeSteps())

		name, err := w.Add(t.Context(), "127.0.0.1:1")
		require.NoError(t, err)
		require.Equal(t, "n", name)
		time.Sleep(joiningPoll)
		synctest.Wait()
		require.Contains(t, w.takeSteps(), "tell n/2 invited, add n/2, promote n/2")
	})
}

func TestANodeHasCaughtUpOnlyAsAMemberThatHasAppliedAsMuch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		learner := newWorld(t, "a/1? b/1", identity.Record{})
		require.Equal(t, ready, learner.progress(applied))
		require.Equal(t, lagging, learner.progress(fsm.Position{Epoch: applied.Epoch, Seq: applied.Seq + 1}))
		require.Equal(t, lagging, newWorld(t, "", identity.Record{}).progress(applied))
	})
}

func TestANodeWithNoLogIsNotMarkedAdmitted(t *testing.T) {
	w := newWorld(t, "", identity.Record{})
	require.NoError(t, w.takeNotice(Notice{self, admitted}))
	require.False(t, w.cfg.Self.Get().Admitted, "its folder would be taken for damaged")
}

func TestOnlyTheLatestRemovalsAreRemembered(t *testing.T) {
	w := newWorld(t, "a/1", identity.Record{})
	var ids []identity.ID
	for i := range maxRemoved + 3 {
		ids = append(ids, identity.ID(fmt.Sprint("n/", i)))
		for range 2 {
			require.NoError(t, w.takeNotice(Notice{ids[i], removed}))
		}
	}
	require.Equal(t, ids[3:], w.cfg.Self.Get().Removed)
}
