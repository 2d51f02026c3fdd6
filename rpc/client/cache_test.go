package client_test

import (
	"context"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/rpc/client"
)

// cache leaves a hold idle in c's cache, and returns its token.
func (s story) cache(c *client.Client, name string, opts ...client.Option) uint64 {
	s.Helper()
	h := s.lock(c, name, append(opts, client.Cached())...)
	require.NoError(s, h.Unlock(s.ctx))
	return h.Token()
}

func TestCachedHoldIsUsedAgain(t *testing.T) {
	everyWay(t, func(s story) {
		first := s.lock(s.a, "k", client.Cached())
		life := first.Context()
		require.NoError(s, first.Unlock(s.ctx))
		require.ErrorIs(s, context.Cause(life), client.ErrNotHeld)
		require.True(s, s.inspect("k").Holders[0].Cached)

		second := s.lock(s.a, "k", client.Cached())
		require.Equal(s, first.Token(), second.Token())
		require.ErrorIs(s, first.Unlock(s.ctx), client.ErrNotHeld)
		require.NoError(s, second.Context().Err(), "an earlier use's Unlock does nothing to this one")
		_ = s.refuses(client.ErrBusy, s.a, "k", client.Cached())

		_ = s.refuses(client.ErrBusy, s.b, "k")
		require.NoError(s, second.Unlock(s.ctx))
		require.Zero(s, s.inspect("k").HolderCount, "it was recalled")
	})
}

func TestIdleCachedHoldStopsNobody(t *testing.T) {
	everyWay(t, func(s story) {
		for _, other := range []*client.Client{s.b, s.a} {
			for how, take := range map[string]func(name string) (*client.Hold, error){
				"lock":      func(name string) (*client.Hold, error) { return other.Lock(s.ctx, name) },
				"try":       func(name string) (*client.Hold, error) { return other.TryLock(s.ctx, name) },
				"brief":     func(name string) (*client.Hold, error) { return other.Lock(s.ctx, name, client.Wait(1)) },
				"several":   func(name string) (*client.Hold, error) { return other.TryLock(s.ctx, "j", client.And(name)) },
				"semaphore": func(name string) (*client.Hold, error) { return other.TryLock(s.ctx, name, client.Limit(2)) },
				"reader":    func(name string) (*client.Hold, error) { return other.TryLock(s.ctx, name, client.Shared()) },
			} {
				token := s.cache(s.a, how)
				h, err := take(how)
				require.NoError(s, err, how)
				require.Greater(s, h.Token(), token)
				require.NoError(s, h.Unlock(s.ctx))
			}
			s.cache(s.a, "value")
			_, err := other.Put(s.ctx, "value", []byte("x"))
			require.NoError(s, err)
		}
	})
}

func TestCachedCallersExcludeEachOther(t *testing.T) {
	everyWay(t, func(s story) {
		var wg sync.WaitGroup
		var inside sync.Mutex
		var last uint64
		for i := range 8 {
			c, opts := []*client.Client{s.a, s.b}[i%2], []client.Option{client.Cached()}
			if i == 0 {
				opts = nil
			}
			wg.Go(func() {
				for range 50 {
					assert.NoError(s, c.Do(s.ctx, "k", func(_ context.Context, token uint64) error {
						if assert.True(s, inside.TryLock(), "two holders") {
							assert.GreaterOrEqual(s, token, last)
							last = token
							inside.Unlock()
						}
						return nil
					}, opts...))
				}
			})
		}
		wg.Wait()
	})
}

func TestCachedHoldsSurviveAFailover(t *testing.T) {
	everyWay(t, func(s story) {
		idle, inUse := s.cache(s.a, "idle"), s.lock(s.a, "in use", client.Cached())
		s.cache(s.a, "wanted")
		s.failover()
		require.Equal(s, idle, s.cache(s.a, "idle"))
		require.NoError(s, s.lock(s.b, "wanted").Unlock(s.ctx))
		waiter := s.enqueue(s.b, "in use")
		s.failover()
		require.NoError(s, inUse.Unlock(s.ctx))
		require.Greater(s, s.confirmed(waiter.Wait(s.ctx)).Token(), inUse.Token())
	})
}

func TestCachedHoldNeedsNoNetwork(t *testing.T) {
	s := newStoryOn(t, steady)
	c, wire := s.wired(longSession)
	token := s.cache(c, "k")
	wire.blackhole()
	for range 100 {
		require.Equal(t, token, s.cache(c, "k"))
	}

	_ = s.refuses(client.ErrBusy, s.b, "k") // long before the session's day is over
	waiter := s.enqueue(s.b, "k")
	wire.heal() // the recall was lost
	require.Greater(t, s.confirmed(waiter.Wait(s.ctx)).Token(), token)
}

func TestAMachineThatWakesDoesNotEnterItsCachedHolds(t *testing.T) {
	s := newStory(t, longSession)
	c, wire := s.wired(lazy, longSession)
	suspend := client.Suspender(c)
	s.cache(c, "k")
	wire.blackhole()
	suspend(25*time.Hour, true)

	ctx, cancel := context.WithTimeout(s.ctx, 50*time.Millisecond)
	defer cancel()
	_, err := c.Lock(ctx, "k", client.Cached())
	require.ErrorIs(t, err, context.DeadlineExceeded)
	wire.heal()
}

func TestCachedHoldsGoBack(t *testing.T) {
	skipIfShort(t)
	s := newStoryOn(t, steady)
	s.cache(s.a, "idle")
	inUse := s.lock(s.a, "in use", client.Cached())
	require.NoError(t, s.a.UnlockAll(s.ctx))
	require.ErrorIs(t, inUse.Err(), client.ErrNotHeld)
	require.Zero(t, s.inspect("idle").HolderCount+s.inspect("in use").HolderCount)

	valid, err := s.b.Validate(s.ctx, "unused", s.cache(s.a, "unused"))
	require.NoError(t, err)
	require.True(t, valid)
	testkit.Eventually(t, "the hold goes back", func() bool { return s.inspect("unused").HolderCount == 0 })

	s.cache(s.a, "closed")
	require.NoError(t, s.a.Close())
	require.Zero(t, s.inspect("closed").HolderCount)
}

func TestCachedRefusesWhatTheLeaderMustSee(t *testing.T) {
	s := newStory(t)
	for _, other := range []client.Option{
		client.TTL(time.Hour), client.And("j"), client.As(s.a.NewOwner("o")), client.Secret("s"), client.Under("s"),
	} {
		require.ErrorContains(t, s.refuses(client.ErrInvalid, s.a, "k", client.Cached(), other), "a cached hold")
	}
	_, err := s.a.Campaign(s.ctx, "k", "me", client.Cached())
	require.ErrorIs(t, err, client.ErrInvalid)
	_, err = s.lock(s.a, "k", client.Cached()).Downgrade(s.ctx, client.Cached())
	require.ErrorIs(t, err, client.ErrInvalid)
}
