package client_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/rpc/client"
)

func lazy(cfg *client.Config) { cfg.Lazy = true }

func longSession(cfg *client.Config) { cfg.SessionTTL = 24 * time.Hour }

func TestAMachineThatWakesDoesNotBelieveInItsHolds(t *testing.T) {
	s := newStory(t, lazy, longSession)
	suspend := client.Suspender(s.a)
	short, long := s.lock(s.a, "short", client.TTL(time.Hour)), s.lock(s.a, "long", client.TTL(5*time.Hour))

	suspend(2*time.Hour, true)

	require.ErrorIs(t, short.Err(), client.ErrLost)
	require.NoError(t, long.Err())
	assert.Less(t, time.Until(long.Expires()), 5*time.Hour)
}

func TestAHoldsContextEndsAfterASuspendWithoutBeingAsked(t *testing.T) {
	s := newStory(t, lazy, longSession)
	suspend := client.Suspender(s.a)
	held := s.lock(s.a, "k", client.TTL(time.Hour))
	done := held.Context().Done()

	suspend(2*time.Hour, false)

	select {
	case <-done:
	case <-s.ctx.Done():
		t.Fatal("the context's timer slept on")
	}
}
