package client_test

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/clustertest"
	"github.com/quorlock/quorlock/rpc/server"
)

func TestHoldAndQueueSurviveTheLeader(t *testing.T) {
	skipIfShort(t)
	everyWay(t, func(s story) {
		held := s.lock(s.a, "k")
		first, second := s.enqueue(s.b, "k"), s.enqueue(s.a, "k")

		s.failover()

		valid, err := s.b.Validate(s.ctx, "k", held.Token())
		require.NoError(s, err)
		assert.True(s, valid)
		_ = s.refuses(client.ErrBusy, s.b, "k")
		require.NoError(s, held.Context().Err())
		require.NoError(s, held.Unlock(s.ctx))

		next := s.confirmed(first.Wait(s.ctx))
		assert.Greater(s, next.Token(), held.Token())
		assert.False(s, second.Ready())
		require.NoError(s, next.Unlock(s.ctx))
		s.confirmed(second.Wait(s.ctx))
	})
}

func TestEverythingSurvivesARestartOfAllNodes(t *testing.T) {
	s := newStory(t, func(cfg *client.Config) { cfg.SessionTTL = testTimeout })
	held, secret := s.lock(s.a, "k"), client.NewSecret()
	saved := s.lock(s.b, "saved", client.Saved(secret), client.TTL(time.Hour))
	_, err := s.a.Counter("n").Add(s.ctx, 7)
	require.NoError(t, err)
	require.NoError(t, s.b.Close())

	for i := range 3 {
		s.cl.Kill(i)
	}
	for i := range 3 {
		s.cl.Restart(t, i)
	}

	c := s.cl.Client(t)
	token, err := c.Saved("saved", secret).Extend(s.ctx, 2*time.Hour)
	require.NoError(t, err)
	assert.Equal(t, saved.Token(), token)
	n, err := c.Counter("n").Load(s.ctx)
	require.NoError(t, err)
	assert.EqualValues(t, 7, n)
	_ = s.refuses(client.ErrBusy, c, "k")
	require.NoError(t, held.Unlock(s.ctx))
	assert.Greater(t, s.lock(c, "k").Token(), saved.Token())
}

func TestAnyOneAddressIsEnough(t *testing.T) {
	s := newStory(t)
	follower := (s.cl.Leader(t) + 1) % 3
	c := s.cl.Client(t, func(cfg *client.Config) { cfg.Servers = s.cl.Addrs()[follower : follower+1] })
	held := s.lock(c, "k")
	s.cl.Kill(follower)
	valid, err := c.Validate(s.ctx, "k", held.Token())
	require.NoError(t, err)
	assert.True(t, valid)
	require.NoError(t, held.Unlock(s.ctx))
}

func TestAnUncommittedFastHoldIsLostBeforeAnyoneElseHasTheLock(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	disks := map[string]*testkit.Disk{"n1": {}, "n2": {}, "n3": {}}
	cl := clustertest.Start(t, func(cfg *server.Config) {
		// Long enough that neither the stall nor a busy machine ends the lease first.
		cfg.Node.Lease, cfg.Node.FailureTimeout = 4*time.Second, 5*time.Second
		cfg.Node.Faults.BeforeWrite = disks[cfg.Node.ID].BeforeWrite
	})
	s := story{t, bounded(t), cl, cl.Client(t), cl.Client(t)}
	leader := cl.Leader(t)
	s.lock(s.a, "warm-up", client.Fast())

	// With one batch stuck in flight, what is granted now is in no log at all.
	node := cl.Server(leader).Node()
	var resumes []func()
	for _, disk := range disks {
		resumes = append(resumes, disk.Stall(t))
	}
	trigger := s.b.Batch()
	trigger.TryLock("stuck")
	trigger.Submit()
	// The stall may have caught an earlier batch, which some of the nodes have written already.
	testkit.Eventually(t, "the leader or both followers are stalled", func() bool {
		stalled := 0
		for _, disk := range disks {
			stalled += min(disk.Waiting(), 1)
		}
		return stalled >= 2 || disks[node.Status().ID].Waiting() > 0
	})
	brief, cancel := context.WithTimeout(s.ctx, 5*time.Second)
	defer cancel()
	held, err := s.a.Lock(brief, "k", client.Fast())
	require.NoError(t, err)
	killed := make(chan struct{})
	go func() { cl.Kill(leader); close(killed) }()
	<-node.Done()
	for _, resume := range resumes {
		resume()
	}
	<-killed

	next := s.lock(s.b, "k")
	require.ErrorIs(t, held.Err(), client.ErrLost)
	assert.Greater(t, next.Token(), held.Token())
	require.ErrorIs(t, held.Confirm(s.ctx), client.ErrLost)
	require.ErrorIs(t, held.Unlock(s.ctx), client.ErrLost)
}

func TestContendersExcludeEachOtherAcrossFailovers(t *testing.T) {
	skipIfShort(t)
	t.Parallel()
	eachTransport(t, func(t *testing.T, over func(*client.Config)) {
		t.Parallel()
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
			testkit.Eventually(t, "more cycles are done", func() bool { return cycles.Load() > goal })
		}
		for range 3 {
			progress()
			dead := cl.KillLeader(t)
			progress()
			cl.Restart(t, dead)
		}
	})
}
