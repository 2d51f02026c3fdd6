package client_test

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/clustertest"
)

func TestHoldAndQueueSurviveTheLeader(t *testing.T) {
	eachTransport(t, func(t *testing.T, over func(*client.Config)) {
		ctx, cl := bounded(t), clustertest.Start(t)
		a, b := cl.Client(t, over), cl.Client(t, over)
		held, err := a.Lock(ctx, "k")
		require.NoError(t, err)
		first, err := b.Enqueue(ctx, "k")
		require.NoError(t, err)
		second, err := a.Enqueue(ctx, "k")
		require.NoError(t, err)

		cl.KillLeader(t)

		valid, err := b.Validate(ctx, "k", held.Token())
		require.NoError(t, err)
		assert.True(t, valid)
		_, err = b.TryLock(ctx, "k")
		require.ErrorIs(t, err, client.ErrBusy)
		require.NoError(t, held.Context().Err())
		require.NoError(t, held.Unlock(ctx))

		next, err := first.Wait(ctx)
		require.NoError(t, err)
		assert.Greater(t, next.Token(), held.Token())
		assert.False(t, second.Ready())
		require.NoError(t, next.Unlock(ctx))
		_, err = second.Wait(ctx)
		require.NoError(t, err)
	})
}

func TestContendersExcludeEachOtherAcrossFailovers(t *testing.T) {
	eachTransport(t, func(t *testing.T, over func(*client.Config)) {
		ctx, cl := bounded(t), clustertest.Start(t)
		work, stop := context.WithCancel(ctx)
		var workers sync.WaitGroup
		defer workers.Wait()
		defer stop()
		var cycles atomic.Int64
		var mu sync.Mutex
		var last *client.Hold
		for _, guarantee := range []client.Option{client.Fast(), client.Durable()} {
			c := cl.Client(t, over)
			for range 3 {
				workers.Go(func() {
					for {
						h, err := c.Lock(work, "k", guarantee)
						if err != nil {
							assert.ErrorIs(t, err, context.Canceled)
							return
						}
						mu.Lock()
						if h.Err() == nil {
							if last != nil {
								assert.Error(t, last.Err(), "two holders")
								assert.Greater(t, h.Token(), last.Token())
							}
							last = h
						}
						mu.Unlock()
						_ = h.Unlock(ctx) // a fast hold may have been lost
						cycles.Add(1)
					}
				})
			}
		}
		progress := func() {
			goal := cycles.Load() + 50
			eventually(t, func() bool { return cycles.Load() > goal })
		}
		for range 3 {
			progress()
			dead := cl.KillLeader(t)
			progress()
			cl.Restart(t, dead)
		}
	})
}
