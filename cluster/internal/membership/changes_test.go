package membership

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/cluster/internal/leader"
)

func TestWhatAnOperatorsChangeDoes(t *testing.T) {
	type change func(*Manager, context.Context, string) error
	remove, demote, promote, transfer := (*Manager).Remove, (*Manager).Demote, (*Manager).Promote, (*Manager).Transfer
	const three, five = "a/1 b/1 c/1", "a/1 b/1 c/1 d/1 e/1"
	for name, c := range map[string]struct {
		members, caughtUp, lagging string // the rest are silent
		change                     change
		node, steps, refusal       string
	}{
		"remove one that runs":         {three, "b/1 c/1", "", remove, "c", "remove c/1, tell c/1 removed", ""},
		"remove one that is down":      {three, "", "b/1", remove, "c", "remove c/1", ""},
		"remove while another is down": {three, "c/1", "", remove, "c", "", "2 of the 2 other voters must answer"},
		"remove with one of five down": {five, "b/1 c/1", "", remove, "e", "remove e/1", ""},
		"remove with two of five down": {five, "b/1 e/1", "", remove, "e", "", "no answer from c, d;"},
		"a learner is no quorum":       {"a/1 b/1 c/1 d/1?", "c/1 d/1", "", remove, "c", "", "no answer from b;"},
		"remove both incarnations":     {"a/1 c/1 c/2?", "", "", remove, "c", "remove c/1, remove c/2", ""},
		"remove the only voter":        {"a/1 b/1?", "b/1", "", remove, "a", "", "a is the only voter"},
		"remove a stranger":            {three, "", "", remove, "x", "", `no member is called "x"; there are a, b, c`},
		"demote":                       {three, "b/1 c/1", "", demote, "c", "tell c/1 settled, demote c/1", ""},
		"demote while another is down": {three, "c/1", "", demote, "c", "", "there would be no quorum"},
		"promote":                      {"a/1 b/1?", "b/1", "", promote, "b", "promote b/1, tell b/1 settled", ""},
		"promote one that lags":        {"a/1 b/1?", "", "b/1", promote, "b", "", "has not caught up"},
		"promote a voter":              {three, "", "", promote, "b", "", ""},
		"transfer":                     {three, "b/1 c/1", "", transfer, "c", "hand over to c/1", ""},
		"transfer to any":              {three, "c/1", "b/1", transfer, "", "hand over to c/1", ""},
		"transfer to one that lags":    {three, "c/1", "b/1", transfer, "b", "", "not another voter that has caught up"},
		"transfer to a learner":        {"a/1 b/1?", "b/1", "", transfer, "b", "", "not another voter"},
		"transfer to the leader":       {three, "b/1", "", transfer, "a", "", ""},
	} {
		withLeader(t, name, c.members, func(t *testing.T, w *world) {
			w.answering(c.caughtUp, content)
			w.answering(c.lagging, Progress{})
			err := c.change(w.Manager, t.Context(), c.node)
			requireError(t, err, c.refusal)
			require.Equal(t, err != nil, errors.Is(err, ErrRefused))
			require.Equal(t, c.steps, w.takeSteps())
		})
	}
}

func TestARemovalCanBeRepeated(t *testing.T) {
	withLeader(t, "", "a/1 b/1", func(t *testing.T, w *world) {
		require.NoError(t, w.Remove(t.Context(), "b"))
		require.NoError(t, w.Remove(t.Context(), "b"))
		require.ErrorContains(t, w.Demote(t.Context(), "b"), "has been removed")
		require.Equal(t, "remove b/1", w.takeSteps())
	})
}

func TestASilentNodeThatStillAsksForItsVoteIsNotDemoted(t *testing.T) {
	withLeader(t, "", "a/1 b/1", func(t *testing.T, w *world) {
		w.cfg.Book.Learn(identity.Peer{ID: "b/1", Joining: true})
		require.ErrorContains(t, w.Demote(t.Context(), "b"), "remove it instead")
		require.Empty(t, w.takeSteps())
	})
}

func TestALeaderHandsOverInPlaceOfRemovingItself(t *testing.T) {
	withLeader(t, "", "a/1 b/1", func(t *testing.T, w *world) {
		w.answering("b/1", content)
		require.ErrorIs(t, w.Remove(t.Context(), "a"), leader.ErrNotLeader)
		require.Equal(t, "hand over to b/1", w.takeSteps())
	})
}

func TestAChangeOutlivesItsCallerAndExcludesOthers(t *testing.T) {
	withLeader(t, "", "a/1 b/1", func(t *testing.T, w *world) {
		ctx, giveUp := context.WithCancel(t.Context())
		defer giveUp()
		resume := make(chan struct{})
		w.answering("b/1", content)
		w.onChange = func() error {
			giveUp()
			<-resume
			return nil
		}
		require.ErrorIs(t, w.Remove(ctx, "b"), context.Canceled)
		require.False(t, w.changing.TryLock(), "another change would check a configuration that is about to change")
		close(resume)
		synctest.Wait()
		require.Equal(t, "remove b/1, tell b/1 removed", w.takeSteps())
	})
}

func TestAChangeThatEndsWithItsEpochIsForTheNextLeader(t *testing.T) {
	withLeader(t, "", "a/1 b/1", func(t *testing.T, w *world) {
		w.onChange = func() error {
			w.endEpoch()
			return nil
		}
		require.Equal(t, leader.ErrNotLeader, w.Remove(t.Context(), "b"))
		require.Empty(t, w.cfg.Self.Get().Removed)
	})
}
