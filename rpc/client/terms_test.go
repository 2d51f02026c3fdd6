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

// acquirer is one of the ways to wait for a lock.
type acquirer func(ctx context.Context, c *client.Client, name string, opts ...client.Option) (*client.Hold, error)

var acquirers = map[string]acquirer{
	"Lock": func(ctx context.Context, c *client.Client, name string, opts ...client.Option) (*client.Hold, error) {
		return c.Lock(ctx, name, opts...)
	},
	"Enqueue": func(ctx context.Context, c *client.Client, name string, opts ...client.Option) (*client.Hold, error) {
		ticket, err := c.Enqueue(ctx, name, opts...)
		if err != nil {
			return nil, err
		}
		return ticket.Wait(ctx)
	},
	"Batch": func(ctx context.Context, c *client.Client, name string, opts ...client.Option) (*client.Hold, error) {
		b := c.Batch()
		f := b.Lock(name, opts...)
		_ = b.Wait(ctx) // the future has it
		return f.Wait(ctx)
	},
}

func (s story) put(name, data string, opts ...client.Option) {
	s.Helper()
	_, err := s.b.Put(s.ctx, name, []byte(data), opts...)
	require.NoError(s, err)
}

func TestAReentryHasItsOwnTerms(t *testing.T) {
	s := newStory(t, longSession)
	for name, acquire := range acquirers {
		owner := client.As(s.a.NewOwner("txn"))
		outer := s.lock(s.a, name, owner, client.TTL(time.Minute))
		_, err := acquire(s.ctx, s.a, name, owner, client.IfExists())
		require.ErrorIs(t, err, client.ErrNotFound, name)
		for _, impossible := range [][]client.Option{{client.Secret("s")}, {client.ReleaseOnDisconnect()}, saved("s")} {
			_, err = acquire(s.ctx, s.a, name, append(impossible, owner)...)
			require.ErrorIs(t, err, client.ErrInvalid, name)
		}
		_, err = outer.Put(s.ctx, []byte("v"))
		require.NoError(t, err)

		inner, err := acquire(s.ctx, s.a, name, owner, client.WithValue(), client.TTL(time.Hour), client.Label("inner"))
		require.NoError(t, err, name)
		require.Same(t, outer, inner)
		assert.Equal(t, "v", string(inner.Value().Data))
		holder := s.inspect(name).Holders[0]
		assert.Equal(t, "inner", holder.Label)
		assert.Greater(t, holder.Remaining, time.Minute)

		require.NoError(t, inner.Unlock(s.ctx))
		require.NoError(t, outer.Unlock(s.ctx, client.Replace(nil)), "the refused re-entries left no level")
	}
}

func TestADurableReentryWaitsForTheCommit(t *testing.T) {
	s, disks := newStoryOnSlowDisks(t)
	for name, acquire := range acquirers {
		owner := client.As(s.a.NewOwner("txn"))
		s.lock(s.a, name+".warm-up", client.Fast())
		resume := disks.Stall(t)
		_, err := s.a.Lock(s.ctx, name, owner, client.Fast())
		require.NoError(t, err)
		brief, cancel := context.WithTimeout(s.ctx, 20*time.Millisecond)
		_, err = acquire(brief, s.a, name, owner, client.Durable())
		cancel()
		require.ErrorIs(t, err, context.DeadlineExceeded, name)
		resume()
		_, err = acquire(s.ctx, s.a, name, owner, client.Durable())
		require.NoError(t, err, name)
	}
}

func TestAnOwnerJoinsItsOwnAcquire(t *testing.T) {
	everyWay(t, func(s story) {
		owner, b := client.As(s.a.NewOwner("txn")), s.a.Batch()
		first, second := b.Lock("k", owner), b.TryLock("k", owner)
		require.NoError(s, b.Wait(s.ctx))
		third := s.lock(s.a, "k", owner)
		for _, f := range []*client.Future{first, second} {
			require.Same(s, third, s.confirmed(f.Wait(s.ctx)))
			require.NoError(s, third.Unlock(s.ctx))
		}
		require.NoError(s, third.Unlock(s.ctx))

		rival := s.lock(s.b, "k")
		early, late := s.enqueue(s.a, "k", owner), s.enqueue(s.a, "k", owner)
		_ = s.refuses(client.ErrBusy, s.a, "k", owner)
		early.Cancel()
		require.NoError(s, rival.Unlock(s.ctx))
		require.NoError(s, s.confirmed(late.Wait(s.ctx)).Unlock(s.ctx))
		assert.Zero(s, s.holders("k"))
	})
}

func TestAFailedConversionLeavesAnOwnerItsOtherClaims(t *testing.T) {
	everyWay(t, func(s story) {
		owner := client.As(s.a.NewOwner("txn"))
		writer := s.lock(s.a, "k", owner)
		_, err := writer.Upgrade(s.ctx)
		require.ErrorIs(s, err, client.ErrInvalid)
		again, err := s.a.TryLock(s.ctx, "k", owner)
		require.NoError(s, err)
		require.Same(s, writer, again)
	})
}

func TestATakeOverHasItsOwnTerms(t *testing.T) {
	s := newStory(t)
	for name, acquire := range acquirers {
		s.put(name, "progress")
		earlier := s.lock(s.a, name, client.Saved(name), client.TTL(time.Minute))
		later, err := acquire(s.ctx, s.b, name, saved(name, client.WithValue(), client.Label("later"))...)
		require.NoError(t, err)
		assert.Equal(t, earlier.Token(), later.Token())
		assert.Equal(t, "progress", string(later.Value().Data))
		holder := s.inspect(name).Holders[0]
		assert.Equal(t, "later", holder.Label)
		assert.Greater(t, holder.Remaining, time.Minute)
	}

	s.lock(s.a, "k")
	place := s.enqueue(s.a, "k", saved("place")...)
	_ = s.refuses(client.ErrBusy, s.b, "k", saved("place")...)
	assert.False(t, place.Ready(), "the place is not disturbed")
}

func TestACancelledTakeOverLeavesTheHold(t *testing.T) {
	s := newStory(t)
	held := s.lock(s.a, "k", saved("s")...)
	c, w := s.wired()
	s.cancelUnheard(w, func(ctx context.Context) error {
		_, err := c.Lock(ctx, "k", saved("s")...)
		return err
	}, func() bool { return held.Err() != nil })
	w.heal()
	require.NoError(t, c.Close())
	s.enqueue(s.a, "k", saved("s")...).Cancel()
	require.NoError(t, s.a.Close())

	assert.Equal(t, held.Token(), s.lock(s.b, "k", saved("s")...).Token())
}

func TestARetryDoesNotTakeAHoldBack(t *testing.T) {
	s := newStory(t)
	c, w := s.wired(longSession)
	result := make(chan error)
	w.deaf.Store(true)
	go func() {
		_, err := c.Lock(s.ctx, "k", saved("s")...)
		result <- err
	}()
	testkit.Eventually(t, "one holder is left", func() bool { return s.holders("k") == 1 })
	successor := s.lock(s.a, "k", saved("s")...)
	s.failover()
	w.heal()

	require.ErrorIs(t, <-result, client.ErrLost)
	require.NoError(t, successor.Extend(s.ctx, time.Hour))
}

func TestAConversionInherits(t *testing.T) {
	everyWay(t, func(s story) {
		s.put("k", "v")
		h := s.lock(s.a, "k", client.Shared(),
			client.TTL(time.Minute), client.Label("mine"), client.Secret("s"), client.WithValue())
		require.NoError(s, h.Extend(s.ctx, time.Hour))
		for _, convert := range []func(*client.Hold, context.Context, ...client.Option) (*client.Hold, error){
			(*client.Hold).Upgrade, (*client.Hold).Downgrade,
		} {
			h = s.confirmed(convert(h, h.Context()))
			deadline, ok := h.Deadline()
			require.True(s, ok)
			assert.WithinRange(s, deadline, time.Now().Add(30*time.Minute), time.Now().Add(time.Hour))
			assert.Equal(s, "mine", s.inspect("k").Holders[0].Label)
			assert.Equal(s, "v", string(h.Value().Data))
			token, err := s.b.Saved("k", "s").Extend(s.ctx, time.Second)
			require.NoError(s, err)
			assert.Equal(s, h.Token(), token)
		}
	})
}

func TestOnceGoesWithTheName(t *testing.T) {
	s := newStory(t)
	for _, c := range []*client.Client{s.a, s.b} {
		for _, name := range []string{"from", "to"} {
			h := s.lock(c, name, client.WithValue())
			require.NoError(t, h.Unlock(s.ctx, client.Replace(append(h.Value().Data, '+')), client.Once("transfer")))
			assert.Zero(t, s.holders(name))
		}
	}
	s.put("from", "by nobody", client.Once("transfer"))
	assert.Equal(t, []string{"+", "+"}, []string{s.value("from"), s.value("to")})

	h := s.lock(s.a, "k")
	_, err := s.b.Put(s.ctx, "k", nil, client.Once("job"))
	require.ErrorIs(t, err, client.ErrBusy)
	require.NoError(t, h.Unlock(s.ctx))
	s.put("k", "at last", client.Once("job"))
	assert.Equal(t, "at last", s.value("k"))
}

func TestAnExpiredHandleDoesNotShow(t *testing.T) {
	s, skip := newStoryWithAClock(t)
	require.NoError(t, s.a.SetPriority(s.ctx, "low", 1))
	require.NoError(t, s.a.SetPriority(s.ctx, "high", 2))
	for _, name := range []string{"saved", "low"} {
		require.NoError(t, s.lock(s.a, name).Unlock(s.ctx))
	}
	s.expireHandles(skip)

	theirs := s.lock(s.b, "saved", saved("s")...)
	assert.Equal(t, theirs.Token(), s.lock(s.a, "saved", saved("s")...).Token())

	owner, b := client.As(s.a.NewOwner("txn")), s.a.Batch()
	low, high := b.Lock("low", owner), b.Lock("high", owner)
	require.NoError(t, b.Wait(s.ctx))
	assert.Less(t, s.confirmed(low.Wait(s.ctx)).Token(), s.confirmed(high.Wait(s.ctx)).Token())
}

func TestAGrantIsCheckedWhenItIsMadeAndWhenItIsTaken(t *testing.T) {
	s := newStory(t)
	s.put("k", "v")
	holder, waiter := s.lock(s.a, "k"), s.enqueue(s.b, "k", client.IfExists())
	require.NoError(t, holder.Delete(s.ctx))
	require.NoError(t, holder.Unlock(s.ctx))
	_, err := waiter.Wait(s.ctx)
	require.ErrorIs(t, err, client.ErrNotFound)

	b := s.a.Batch()
	f := b.Lock("k")
	require.NoError(t, b.Wait(s.ctx))
	_, err = s.a.Break(s.ctx, "k", 0)
	require.NoError(t, err)
	s.lock(s.a, "k") // its grant comes behind the news of the loss
	_, err = f.Wait(s.ctx)
	require.ErrorIs(t, err, client.ErrLost)
}

func TestAnExtensionReachesTheHoldsUnderIt(t *testing.T) {
	s := newStory(t)
	parent := s.lock(s.a, "lease", client.Saved("s"), client.TTL(time.Minute))
	near, far := s.lock(s.a, "near", client.Under("s")), s.lock(s.b, "far", client.Under("s"))
	require.NoError(t, parent.Extend(s.ctx, time.Hour))
	assert.Equal(t, parent.Expires(), near.Expires())
	testkit.Eventually(t, "the hold has been extended", func() bool { return time.Until(far.Expires()) > time.Minute })
}

func TestAHoldsDeadlineIsItsOwn(t *testing.T) {
	s := newStory(t)
	_, ok := s.lock(s.a, "plain").Deadline()
	assert.False(t, ok)

	asked := time.Now()
	h := s.lock(s.a, "timed", client.TTL(time.Hour))
	deadline, ok := h.Deadline()
	require.True(t, ok)
	assert.WithinRange(t, deadline, asked.Add(55*time.Minute), time.Now().Add(time.Hour))
	assert.True(t, h.Expires().Before(deadline), "the session ends sooner")
}
