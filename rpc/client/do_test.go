package client_test

import (
	"context"
	"errors"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/rpc/client"
)

func TestDoHoldsTheLockForItsWork(t *testing.T) {
	s := newStory(t)
	type key struct{}
	failure := errors.New("the work failed")
	err := s.a.Do(context.WithValue(s.ctx, key{}, "mine"), "k", func(ctx context.Context, token uint64) error {
		assert.Equal(t, "mine", ctx.Value(key{}))
		assert.Equal(t, token, s.inspect("k").Holders[0].Token)
		return failure
	})
	require.Same(t, failure, err)
	assert.Zero(t, s.holders("k"))

	require.Panics(t, func() { _ = s.a.Do(s.ctx, "k", func(context.Context, uint64) error { panic("oops") }) })
	assert.Zero(t, s.holders("k"))
}

func TestDosContextEndsWithTheCallersOrTheHold(t *testing.T) {
	s := newStory(t)
	ctx, cancel := context.WithCancel(s.ctx)
	defer cancel()
	require.NoError(t, s.a.Do(ctx, "k", func(ctx context.Context, _ uint64) error {
		cancel()
		<-ctx.Done()
		assert.Equal(t, 1, s.holders("k"), "the lock is kept until the work has stopped")
		return nil
	}))

	err := s.a.Do(s.ctx, "k", func(ctx context.Context, token uint64) error {
		_, err := s.b.Break(s.ctx, "k", token)
		<-ctx.Done()
		assert.ErrorIs(t, context.Cause(ctx), client.ErrLost)
		return err
	})
	require.ErrorIs(t, err, client.ErrLost, "although the work returned nil")
}

func TestLeadCampaignsThroughALostSession(t *testing.T) {
	s := newStory(t)
	done, terms := errors.New("done"), 0
	err := s.a.Lead(s.ctx, "e", "me", func(ctx context.Context, h *client.Hold) error {
		require.Equal(t, h.Token(), s.inspect("e").Holders[0].Token)
		if terms++; terms == 3 {
			return done
		}
		_, err := s.b.EndSession(s.ctx, s.a.Session())
		require.NoError(t, err)
		<-ctx.Done()
		return ctx.Err()
	})
	require.Same(t, done, err)
	assert.Zero(t, s.holders("e"))

	never := func(context.Context, *client.Hold) error { return done }
	require.ErrorIs(t, s.a.Lead(s.ctx, "e", "me", never, saved("s")...), client.ErrInvalid)
	require.ErrorIs(t, s.a.Lead(ended(), "e", "me", never), context.Canceled)
	require.NoError(t, s.a.Close())
	require.ErrorIs(t, s.a.Lead(s.ctx, "e", "me", never), client.ErrClosed)
}

func TestALeaderChangesItsValue(t *testing.T) {
	s := newStory(t)
	observer, err := s.b.Observe(s.ctx, "e")
	require.NoError(t, err)
	sees := func(value string, h *client.Hold) {
		t.Helper()
		leader, err := observer.Next(s.ctx)
		require.NoError(t, err)
		require.Equal(t, client.Leader{Value: value, Token: h.Token()}, leader)
	}
	h := s.confirmed(s.a.Campaign(s.ctx, "e", "starting", saved("s")...))
	sees("starting", h)
	require.NoError(t, h.Proclaim(s.ctx, "ready"))
	sees("ready", h)
	s.failover()
	for _, value := range []string{"resumed", ""} {
		s.confirmed(s.b.Campaign(s.ctx, "e", value, saved("s")...))
		sees(value, h)
	}
}

func TestAnElectionCannotBeShared(t *testing.T) {
	s := newStory(t)
	for _, opt := range []client.Option{client.Shared(), client.PassWriters(), client.Limit(2)} {
		_, err := s.a.Campaign(s.ctx, "e", "me", opt)
		require.ErrorIs(t, err, client.ErrInvalid)
	}
}
