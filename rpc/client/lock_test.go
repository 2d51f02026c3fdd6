package client_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/rpc/client"
)

func TestReadersAndWritersTakeTurns(t *testing.T) {
	everyWay(t, func(s story) {
		r1, r2 := s.lock(s.a, "k", client.Shared()), s.lock(s.b, "k", client.Shared())
		assert.NotEqual(s, r1.Token(), r2.Token())
		writer := s.enqueue(s.a, "k")
		s.failover()
		_ = s.refuses(client.ErrBusy, s.b, "k", client.Shared())
		passer := s.lock(s.b, "k", client.PassWriters())
		for _, h := range []*client.Hold{r1, r2, passer} {
			assert.False(s, writer.Ready())
			require.NoError(s, h.Unlock(s.ctx))
		}
		s.confirmed(writer.Wait(s.ctx))
	})
}

func TestUpgradeAndDowngrade(t *testing.T) {
	everyWay(t, func(s story) {
		mine, theirs := s.lock(s.a, "k", client.Shared()), s.lock(s.b, "k", client.Shared())
		_, err := mine.Upgrade(s.ctx, client.Wait(time.Millisecond))
		require.ErrorIs(s, err, client.ErrBusy)
		require.NoError(s, mine.Err(), "a failed upgrade keeps the read lock")

		writer := s.enqueue(s.b, "k")
		upgraded := make(chan *client.Hold, 1)
		go func() {
			h, err := mine.Upgrade(s.ctx)
			assert.NoError(s, err)
			upgraded <- h
		}()
		testkit.Eventually(s.T, "two wait", func() bool { return s.inspect("k").WaiterCount == 2 })
		s.failover()
		_, err = theirs.Upgrade(s.ctx)
		require.ErrorIs(s, err, client.ErrUpgradeConflict)
		require.NoError(s, theirs.Unlock(s.ctx))

		exclusive := <-upgraded
		require.NotNil(s, exclusive)
		require.ErrorIs(s, mine.Err(), client.ErrNotHeld)
		shared := s.confirmed(exclusive.Downgrade(s.ctx))
		assert.Greater(s, shared.Token(), exclusive.Token())
		assert.False(s, writer.Ready(), "no writer gets in between")
		require.NoError(s, shared.Unlock(s.ctx))
		s.confirmed(writer.Wait(s.ctx))
	})
}

func TestSemaphoreKeepsItsCapacity(t *testing.T) {
	everyWay(t, func(s story) {
		two := s.lock(s.a, "pool", client.Limit(3), client.Weight(2))
		s.lock(s.b, "pool", client.Limit(3))
		waiter := s.enqueue(s.b, "pool", client.Limit(3), client.Weight(2))
		s.failover()
		_ = s.refuses(client.ErrLimitMismatch, s.b, "pool", client.Limit(4))
		_ = s.refuses(client.ErrLimitMismatch, s.b, "pool")
		require.NoError(s, two.Unlock(s.ctx))
		require.ErrorIs(s, two.Unlock(s.ctx), client.ErrNotHeld)
		s.confirmed(waiter.Wait(s.ctx))
		_ = s.refuses(client.ErrBusy, s.a, "pool", client.Limit(3))
	})
}

func TestSeveralNamesAreAllOrNothing(t *testing.T) {
	everyWay(t, func(s story) {
		y := s.lock(s.a, "y")
		_, err := s.b.Lock(s.ctx, "x", client.And("y", "z"), client.Wait(10*time.Millisecond))
		var busy *client.BusyError
		require.ErrorAs(s, err, &busy)
		assert.Equal(s, []string{"y"}, busy.Names)
		assert.Zero(s, s.inspect("x").HolderCount)

		all := s.enqueue(s.b, "x", client.And("y", "z"))
		s.failover()
		_ = s.refuses(client.ErrBusy, s.a, "z") // or the set could starve
		require.NoError(s, y.Unlock(s.ctx))
		h := s.confirmed(all.Wait(s.ctx))
		assert.Equal(s, h.Token(), s.inspect("z").Holders[0].Token)
	})
}

func TestBatchHasAResultForEachItem(t *testing.T) {
	everyWay(t, func(s story) {
		s.lock(s.b, "k0007")
		require.NoError(s, s.a.Open(s.ctx, "k0001", "k0002"))
		b, futures := s.a.Batch(), make([]*client.Future, 1024)
		for i := range futures {
			futures[i] = b.TryLock(fmt.Sprintf("k%04d", i), client.TTL(time.Hour))
		}
		bad := b.TryLock("")
		require.NoError(s, b.Wait(s.ctx))
		_, err := bad.Wait(s.ctx)
		require.ErrorIs(s, err, client.ErrInvalid)
		var holds []*client.Hold
		for i, f := range futures {
			if h, err := f.Wait(s.ctx); i == 7 {
				require.ErrorIs(s, err, client.ErrBusy)
			} else {
				holds = append(holds, s.confirmed(h, err))
			}
		}

		s.failover()

		futures = nil
		for _, h := range holds {
			futures = append(futures, b.Extend(h, 2*time.Hour), b.Unlock(h))
		}
		again := b.TryLock("k0001")
		b.Submit()
		testkit.Eventually(s.T, "the result has come", again.Poll)
		for _, f := range append(futures, again) {
			_, err := f.Wait(s.ctx)
			require.NoError(s, err)
		}
		require.NoError(s, s.a.Forget(s.ctx, "k0001", "k0002"))
		require.NoError(s, s.a.UnlockAll(s.ctx))
		page, more, err := s.b.List(s.ctx, "k", "", 0)
		require.NoError(s, err)
		require.Len(s, page, 1)
		assert.False(s, more)
	})
}

func TestOwners(t *testing.T) {
	everyWay(t, func(s story) {
		require.NoError(s, s.a.SetPriority(s.ctx, "low", 1))
		require.NoError(s, s.a.SetPriority(s.ctx, "high", 2))
		require.ErrorIs(s, s.b.SetPriority(s.ctx, "other", 2), client.ErrExists)
		t1, t2 := client.As(s.a.NewOwner("t1")), client.As(s.b.NewOwner("t2"))
		high := s.lock(s.a, "high", t1)
		s.lock(s.b, "x", t2)
		waiting := s.enqueue(s.b, "high", t2)

		s.failover()

		err := s.refuses(client.ErrOutOfOrder, s.a, "low", t1)
		assert.ErrorContains(s, err, `"low" (priority 1) must be taken before "high" (priority 2)`)
		_, err = s.a.Lock(s.ctx, "x", t1)
		require.ErrorIs(s, err, client.ErrDeadlock)
		assert.ErrorContains(s, err, `"t1" waits for "x", held by "t2"; "t2" waits for "high", held by "t1"`)
		s.enqueue(s.a, "x").Cancel() // another goroutine of the same client is no cycle

		assert.Same(s, high, s.lock(s.a, "high", t1))
		_ = s.refuses(client.ErrBusy, s.a, "high")
		require.NoError(s, high.Unlock(s.ctx))
		require.NoError(s, high.Err())
		require.NoError(s, high.Unlock(s.ctx))
		s.confirmed(waiting.Wait(s.ctx))
	})
}

func TestATTLEndsTheHolderFirst(t *testing.T) {
	skipIfShort(t)
	everyWay(t, func(s story) {
		held := s.lock(s.a, "k", client.TTL(time.Hour))
		before := held.Expires()
		require.NoError(s, held.Extend(s.ctx, time.Millisecond))
		assert.False(s, held.Expires().Before(before), "an extension never shortens")

		asked := time.Now()
		brief, err := s.a.Lock(s.ctx, "brief", client.TTL(2*time.Second))
		require.NoError(s, err)
		next := s.lock(s.b, "brief")
		assert.Greater(s, time.Since(asked), 1900*time.Millisecond)
		require.ErrorIs(s, brief.Err(), client.ErrLost)
		require.ErrorIs(s, brief.Extend(s.ctx, time.Hour), client.ErrLost)
		require.ErrorIs(s, brief.Unlock(s.ctx), client.ErrLost)
		require.NoError(s, next.Err())
	})
}

func TestACancelledAcquireLeavesNothing(t *testing.T) {
	everyWay(t, func(s story) {
		// The cancellation falls before, on and after the grant.
		for i := range 40 {
			held := s.lock(s.a, "k", client.Durable())
			ctx, cancel := context.WithTimeout(s.ctx, time.Duration(i)*100*time.Microsecond)
			released := make(chan error)
			go func() { released <- held.Unlock(s.ctx) }()
			if h, err := s.b.Lock(ctx, "k"); err == nil {
				_ = h.Unlock(ctx) // carried through though ctx has ended
			} else {
				require.ErrorIs(s, err, context.DeadlineExceeded)
			}
			cancel()
			require.NoError(s, <-released)
		}
		testkit.Eventually(s.T, "the lock is free", func() bool {
			info := s.inspect("k")
			return info.HolderCount+info.WaiterCount == 0
		})
	})
}

func TestATimeoutInTheQueueIsBusy(t *testing.T) {
	s := newStory(t)
	s.lock(s.a, "k")
	ticket := s.enqueue(s.b, "k")
	ctx, cancel := context.WithTimeout(s.ctx, time.Millisecond)
	defer cancel()
	_, err := ticket.Wait(ctx)
	require.ErrorIs(t, err, client.ErrBusy)
	require.ErrorIs(t, err, context.DeadlineExceeded)
	_, err = ticket.Wait(s.ctx)
	require.ErrorIs(t, err, client.ErrInvalid)
}

func TestUnlockWithTheHoldsOwnContext(t *testing.T) {
	s := newStory(t)
	h := s.lock(s.a, "k")
	require.NoError(t, h.Unlock(h.Context()))
	s.awaitEnd(h, client.ErrNotHeld)
}

func TestSavedLocks(t *testing.T) {
	s := newStory(t)
	secret := client.NewSecret()
	lease := s.lock(s.a, "lease", client.Saved(secret), client.TTL(time.Hour))
	s.lock(s.a, "child", client.Under(secret))
	s.lock(s.a, "timed", client.Detached(), client.TTL(time.Hour))
	require.NoError(t, s.a.Close())
	s.failover()

	for _, name := range []string{"lease", "child", "timed"} {
		_ = s.refuses(client.ErrBusy, s.b, name)
	}
	assert.Equal(t, lease.Token(), s.lock(s.b, "lease", client.Saved(secret), client.TTL(time.Hour)).Token())
	require.ErrorIs(t, s.b.Saved("lease", "a guess").Unlock(s.ctx), client.ErrNotHeld)
	require.NoError(t, s.b.Saved("lease", secret).Unlock(s.ctx))
	s.lock(s.b, "child")
}

func TestMisuseIsRefusedAndChangesNothing(t *testing.T) {
	s := newStory(t)
	for _, opts := range [][]client.Option{
		{client.Wait(time.Second)}, {client.Stale(time.Second)}, {client.TTL(-1)}, {client.Limit(0)},
		{client.Limit(2), client.Weight(3)}, {client.Limit(2), client.Shared()}, {client.Weight(1)},
		{client.Detached()}, {client.Saved("")}, {client.And("")}, {client.As(nil)}, {client.As(s.b.NewOwner("theirs"))}, {{}},
	} {
		_ = s.refuses(client.ErrInvalid, s.a, "k", opts...)
	}
	_ = s.refuses(client.ErrInvalid, s.a, "")
	_ = s.refuses(client.ErrInvalid, s.a, strings.Repeat("n", 513))
	assert.Zero(t, s.inspect("k").HolderCount)

	reader := s.lock(s.a, strings.Repeat("\xff", 512), client.Shared())
	require.ErrorIs(t, reader.Unlock(s.ctx, client.Replace(nil)), client.ErrInvalid)
	require.ErrorIs(t, reader.Unlock(s.ctx, client.TTL(1)), client.ErrInvalid)
	_, err := reader.Downgrade(s.ctx)
	require.ErrorIs(t, err, client.ErrInvalid)
	_, err = s.b.Batch().Unlock(reader).Wait(s.ctx)
	require.ErrorIs(t, err, client.ErrInvalid)
	assert.Equal(t, reader.Token(), s.inspect(reader.Name()).Holders[0].Token)

	require.NoError(t, s.a.Close())
	require.ErrorIs(t, reader.Err(), client.ErrClosed)
	_ = s.refuses(client.ErrClosed, s.a, "k")
	assert.Zero(t, s.inspect(reader.Name()).HolderCount, "Close releases")
}

// A lone caller reads for itself under the client's mutex, which a hold's context also takes.
func TestCallsMayUseAHoldsContext(t *testing.T) {
	everyWay(t, func(s story) {
		h := s.lock(s.a, "k", client.TTL(time.Minute))
		done := make(chan error, 1)
		go func() {
			var err error
			for i := 0; i < 20 && err == nil; i++ {
				err = h.Extend(h.Context(), time.Minute)
			}
			done <- err
		}()
		select {
		case err := <-done:
			require.NoError(s.T, err)
		case <-s.ctx.Done():
			panic("the client has deadlocked") // its Close would hang a plain failure
		}
	})
}
