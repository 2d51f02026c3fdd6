package client_test

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/rpc/client"
)

// releasers are the ways to end the hold on "k" that has the secret "s".
var releasers = map[string]func(context.Context, *client.Client, *client.Hold) error{
	"Unlock":    func(ctx context.Context, _ *client.Client, h *client.Hold) error { return h.Unlock(ctx) },
	"UnlockAll": func(ctx context.Context, c *client.Client, _ *client.Hold) error { return c.UnlockAll(ctx) },
	"Saved": func(ctx context.Context, c *client.Client, _ *client.Hold) error {
		return c.Saved("k", "s").Unlock(ctx)
	},
	"Batch": func(ctx context.Context, c *client.Client, h *client.Hold) error {
		b := c.Batch()
		b.Unlock(h)
		return b.Wait(ctx)
	},
	"Future": func(ctx context.Context, c *client.Client, h *client.Hold) error {
		b := c.Batch()
		f := b.Unlock(h)
		b.Submit()
		_, err := f.Wait(ctx)
		return err
	},
}

func TestAReleaseOutlivesItsHoldsContextButNotItsDeadline(t *testing.T) {
	s := newStory(t)
	c, w := s.wired(longSession)
	for name, release := range releasers {
		h := s.lock(c, "k", client.Secret("s"))
		require.NoError(t, release(h.Context(), c, h), name)

		h = s.lock(c, "k", client.Secret("s"))
		w.blackhole()
		ctx, cancel := context.WithTimeout(h.Context(), 20*time.Millisecond)
		require.ErrorIs(t, release(ctx, c, h), context.DeadlineExceeded, name)
		cancel()
		w.heal()
		testkit.Eventually(t, "the lock is free", func() bool { return s.holders("k") == 0 })
	}
}

func TestAWaitEndsWhenAnotherGoroutineCancelsIt(t *testing.T) {
	s := newStory(t)
	s.lock(s.b, "k", client.Shared())
	result := make(chan error, 1)
	queued := func() { testkit.Eventually(t, "one waits", func() bool { return s.inspect("k").WaiterCount == 1 }) }
	gone := func() { testkit.Eventually(t, "none waits", func() bool { return s.inspect("k").WaiterCount == 0 }) }

	b := s.a.Batch()
	f := b.Lock("k")
	go func() { result <- b.Wait(s.ctx) }()
	queued()
	_, err := f.Wait(ended())
	require.ErrorIs(t, err, context.Canceled)
	require.NoError(t, <-result)
	gone()

	ticket := s.enqueue(s.a, "k")
	go func() { _, err := ticket.Wait(s.ctx); result <- err }()
	ticket.Cancel()
	require.Error(t, <-result)
	gone()

	c, w := s.wired(longSession)
	reader := s.lock(c, "k", client.Shared())
	go func() { _, err := reader.Upgrade(s.ctx); result <- err }()
	queued()
	w.blackhole()
	_ = reader.Unlock(ended())
	require.ErrorIs(t, <-result, client.ErrNotHeld)
	require.NoError(t, s.ctx.Err())
}

func TestAStreamSaysWhenItIsCutOff(t *testing.T) {
	skipIfShort(t)
	s := newStory(t)
	c, w := s.wired(func(cfg *client.Config) { cfg.Timeout = 3 * time.Second })
	first, err := s.a.Campaign(s.ctx, "e", "first")
	require.NoError(t, err)
	observer, err := c.Observe(s.ctx, "e")
	require.NoError(t, err)
	listener, err := c.Listen(s.ctx, "news", "")
	require.NoError(t, err)
	_, err = observer.Next(s.ctx)
	require.NoError(t, err)

	w.refuse.Store(true)
	w.snap()
	require.NoError(t, first.Proclaim(s.ctx, "second"))
	_, err = observer.Next(s.ctx)
	require.ErrorIs(t, err, client.ErrUnavailable)
	_, err = listener.Next(s.ctx)
	require.ErrorIs(t, err, client.ErrUnavailable)

	w.heal()
	testkit.Eventually(t, "the observer sees the change", func() bool {
		leader, _ := observer.Next(s.ctx)
		return leader == client.Leader{Value: "second", Token: first.Token()}
	})
}

func TestAnErrorNamesItsCause(t *testing.T) {
	s := newStory(t)
	_, err := s.a.Validate(ended(), "k", 1)
	require.ErrorIs(t, err, context.Canceled)
	assert.NotErrorIs(t, err, client.ErrUnavailable)
	err = s.lock(s.a, "k").Unlock(ended())
	assert.NotErrorIs(t, err, client.ErrUnavailable)

	owner := client.As(s.a.NewOwner("txn"))
	outer := s.lock(s.a, "outer", owner)
	s.lock(s.b, "inner")
	waiting := s.enqueue(s.a, "inner")
	_, err = s.b.Break(s.ctx, "outer", 0)
	require.NoError(t, err)
	_, err = waiting.Wait(outer.Context())
	require.ErrorIs(t, err, client.ErrLost)
	assert.NotErrorIs(t, err, client.ErrBusy)

	s.lock(s.b, "outer")
	_ = s.refuses(client.ErrLost, s.a, "outer", owner)
}

func TestACancelledRemoveStillUnsubscribes(t *testing.T) {
	s := newStory(t)
	listener, err := s.a.Listen(s.ctx, "jobs", "workers")
	require.NoError(t, err)
	require.ErrorIs(t, listener.Remove(ended(), "jobs", "workers"), context.Canceled)
	copies, err := s.a.Emit(s.ctx, "jobs", nil)
	require.NoError(t, err)
	assert.Zero(t, copies)
}
