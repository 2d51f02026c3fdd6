package supervise

import (
	"bytes"
	"encoding/json"
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cmd/quorlock/internal/exit"
)

// testJob has no processes. Its orders go to the buffer.
func testJob() (*job, *bytes.Buffer) {
	orders := new(bytes.Buffer)
	plan := &Plan{TTL: time.Minute, BusyStatus: 9}
	return &job{plan: plan, keeper: &keeperPipes{orders: json.NewEncoder(orders)}}, orders
}

func TestALateReportDoesNotLengthenTheLease(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		j, orders := testJob()
		asked := time.Now()
		j.poll()
		time.Sleep(20 * time.Second)
		j.poll()
		require.Equal(t, 1, strings.Count(orders.String(), "\n"), "only one order may await its report")
		j.handleReport(keeperReport{Left: time.Minute}, true)
		require.Equal(t, asked.Add(time.Minute), j.safeUntil)
	})
}

func TestAJobDoesNotStartWithASilentKeeper(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		j, _ := testJob()
		require.ErrorIs(t, j.confirmHold(), errKeeperGone)
	})
}

func TestTheKeepersReasonReplacesItsSilence(t *testing.T) {
	j, _ := testJob()
	j.abort(errKeeperGone)
	j.handleReport(keeperReport{Final: true, Status: exit.Lost, Message: "broken"}, true)
	j.handleReport(keeperReport{}, false)
	require.EqualError(t, j.abortCause, "broken")
	require.Equal(t, exit.Lost, exit.For(j.abortCause).Status)
}

func TestABusyLockHasTheChosenStatus(t *testing.T) {
	j, _ := testJob()
	busy := keeperReport{Final: true, Busy: true, Status: exit.No, Message: "busy"}
	require.Equal(t, exit.With(9, errors.New("busy")), j.finalError(busy, true))
	j.plan.QuietIfBusy = true
	require.Equal(t, exit.With(9, nil), j.finalError(busy, true))
}

func TestAJobGetsItsOwnTokenAndNoLockFlags(t *testing.T) {
	t.Setenv(TokenVariable, "1")
	t.Setenv("QUORLOCK_SHARED", "true")
	t.Setenv("QUORLOCK_SHARED_TOO", "kept")
	env := (&Plan{Unset: []string{"QUORLOCK_SHARED"}}).environment(2)
	require.Subset(t, env, []string{"QUORLOCK_TOKEN=2", "QUORLOCK_SHARED_TOO=kept"})
	require.NotContains(t, env, "QUORLOCK_TOKEN=1")
	require.NotContains(t, env, "QUORLOCK_SHARED=true")
}
