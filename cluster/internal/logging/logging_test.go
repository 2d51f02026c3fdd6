package logging

import (
	"context"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/stretchr/testify/require"
)

// newLog returns a logger, and a function that takes its lines.
func newLog() (log hclog.Logger, take func() []string) {
	var out strings.Builder
	return hclog.New(&hclog.LoggerOptions{Output: &out, Level: hclog.Debug, DisableTime: true}), func() []string {
		defer out.Reset()
		return strings.Split(strings.TrimSpace(out.String()), "\n")
	}
}

func TestARepeatIsLoggedOnlyForDebuggingUntilTimeHasPassed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		to, take := newLog()
		log := Throttled(to)
		log.Warn("down", "node", "n1")
		time.Sleep(repeatAfter - 1)
		log.Warn("down", "node", "n2")
		log.Error("full")
		time.Sleep(time.Nanosecond)
		log.Warn("down", "node", "n3")
		log.Error("full")
		require.Equal(t, []string{
			"[WARN]  down: node=n1", "[DEBUG] down: node=n2", "[ERROR] full", "[WARN]  down: node=n3", "[DEBUG] full",
		}, take())
	})
}

func TestAThrottleRemembersABoundedNumberOfMessages(t *testing.T) {
	log := newThrottle(hclog.NewNullLogger())
	for i := range 10 * maxMessages {
		log.Warn(strconv.Itoa(i))
		require.LessOrEqual(t, len(log.last), maxMessages+1)
	}
}

func TestOnlyALibrarysUnusualErrorsAreHeard(t *testing.T) {
	ctx, stop := context.WithCancel(t.Context())
	to, take := newLog()
	log := Library(ctx, to, "failed to dial").With("id", 1)
	log.Info("step")
	log.Warn("retry")
	log.Error("failed to dial n2")
	log.Error("corrupt")
	log.Error("corrupt")
	log.StandardLogger(nil).Print("[ERR] gossip")
	stop()
	log.Error("closed")
	require.Equal(t, []string{
		"[DEBUG] step: id=1", "[DEBUG] retry: id=1", "[DEBUG] failed to dial n2: id=1",
		"[ERROR] corrupt: id=1", "[DEBUG] corrupt: id=1", "[DEBUG] gossip: id=1", "[DEBUG] closed: id=1",
	}, take())
}
