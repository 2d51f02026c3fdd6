package client_test

import (
	"log/slog"
	"regexp"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/rpc/client"
)

// logBook collects a client's log.
type logBook struct {
	mu   sync.Mutex
	text strings.Builder
}

func (b *logBook) configure(cfg *client.Config) { cfg.Logger = slog.New(slog.NewTextHandler(b, nil)) }

func (b *logBook) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *logBook) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

func (b *logBook) await(t *testing.T, pattern string) {
	t.Helper()
	testkit.Eventually(t, "the log has "+pattern, func() bool {
		return regexp.MustCompile(pattern).MatchString(b.String())
	})
}

func TestTheLogSaysWhyTheClientReconnectedOrLostAHold(t *testing.T) {
	s := newStory(t)
	var log logBook
	c, w := s.wired(log.configure)
	s.lock(c, "k")
	require.NoError(t, s.lock(c, "released").Unlock(s.ctx))

	w.snap()
	log.await(t, `msg=reconnected .* cause=".*(closed|EOF)`)
	_, err := s.a.Break(s.ctx, "k", 0)
	require.NoError(t, err)
	log.await(t, `msg="lost a hold" name=k token=\d+ cause="lock was lost: `)
	require.NotContains(t, log.String(), "released")
}

func TestABlockedLogHoldsNothingUp(t *testing.T) {
	s := newStory(t)
	var log logBook
	log.mu.Lock()
	defer log.mu.Unlock()
	c, w := s.wired(log.configure)
	held := s.lock(c, "k")
	w.snap()
	require.NoError(t, held.Unlock(s.ctx))
}
