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

func saved(secret string, more ...client.Option) []client.Option {
	return append(more, client.Saved(secret), client.TTL(time.Hour))
}

func ended() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}

// cancelUnheard cancels a call once it has had the effect, whose reply is lost.
func (s story) cancelUnheard(w *wire, call func(context.Context) error, effect func() bool) {
	s.Helper()
	ctx, cancel := context.WithCancel(s.ctx)
	defer cancel()
	result := make(chan error)
	w.deaf.Store(true)
	go func() { result <- call(ctx) }()
	testkit.Eventually(s.T, "the call has had its effect", effect)
	cancel()
	require.ErrorIs(s, <-result, context.Canceled)
}

func (s story) holders(name string) int { return s.inspect(name).HolderCount }

func (s story) value(name string) string {
	s.Helper()
	v, err := s.b.Get(s.ctx, name)
	require.NoError(s, err)
	return string(v.Data)
}

func TestCloseWithdrawsACancelledDetachedAcquire(t *testing.T) {
	s := newStory(t)
	for name, acquire := range map[string]func(context.Context, *client.Client) error{
		"Lock": func(ctx context.Context, c *client.Client) error {
			_, err := c.Lock(ctx, "k", saved("s")...)
			return err
		},
		"Enqueue": func(ctx context.Context, c *client.Client) error {
			_, err := c.Enqueue(ctx, "k", client.Detached(), client.TTL(time.Hour))
			return err
		},
		"Batch": func(ctx context.Context, c *client.Client) error {
			b := c.Batch()
			b.TryLock("k", saved("s")...)
			return b.Wait(ctx)
		},
	} {
		c, w := s.wired()
		granted := func() bool { return s.holders("k") == 1 }
		s.cancelUnheard(w, func(ctx context.Context) error { return acquire(ctx, c) }, granted)
		w.heal()
		require.NoError(t, c.Close(), name)
		require.Zero(t, s.holders("k"), name)
	}
}

func TestCloseWithdrawsTwoCancelledAcquiresWithOneSecret(t *testing.T) {
	s := newStory(t)
	c, w := s.wired(longSession)
	for _, label := range []string{"first", "second"} {
		s.cancelUnheard(w, func(ctx context.Context) error {
			_, err := c.Lock(ctx, "k", saved("s", client.Label(label))...)
			return err
		}, func() bool {
			holders := s.inspect("k").Holders
			return len(holders) == 1 && holders[0].Label == label
		})
	}
	w.heal()
	require.NoError(t, c.Close())
	assert.Zero(t, s.holders("k"))
}

func TestCloseCarriesReleasesThrough(t *testing.T) {
	s := newStory(t)
	c, w := s.wired()
	plain, detached := s.lock(c, "plain"), s.lock(c, "detached", saved("mine")...)
	s.lock(s.a, "theirs", saved("theirs")...)

	w.blackhole()
	require.ErrorIs(t, plain.Unlock(ended(), client.Replace([]byte("last"))), context.Canceled)
	require.ErrorIs(t, detached.Unlock(ended()), context.Canceled)
	require.ErrorIs(t, c.Saved("theirs", "theirs").Unlock(ended()), context.Canceled)
	w.heal()
	require.NoError(t, c.Close())

	assert.Zero(t, s.holders("plain")+s.holders("detached")+s.holders("theirs"))
	assert.Equal(t, "last", s.value("plain"))
}

func TestCloseSaysWhatItCouldNotFinish(t *testing.T) {
	skipIfShort(t)
	s := newStory(t)
	c, w := s.wired()
	held := s.lock(c, "k")
	w.blackhole()
	_ = held.Unlock(ended(), client.Replace([]byte("v")), client.IfExists())
	w.heal()
	err := c.Close()
	require.ErrorIs(t, err, client.ErrNotFound)
	assert.ErrorContains(t, err, `Unlock of "k" may not be stored`)
	assert.Zero(t, s.holders("k"))

	c, w = s.wired()
	held = s.lock(c, "k", saved("s")...)
	w.blackhole()
	_ = held.Unlock(ended())
	err = c.Close()
	require.ErrorIs(t, err, client.ErrUnavailable)
	assert.ErrorContains(t, err, `"k" may stay locked`)
}
