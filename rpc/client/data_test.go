package client_test

import (
	"bytes"
	"fmt"
	"hash/crc32"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/clustertest"
)

func TestValues(t *testing.T) {
	everyWay(t, func(s story) {
		_ = s.refuses(client.ErrNotFound, s.a, "k", client.IfExists())
		large := bytes.Repeat([]byte{0, 0xff}, 1<<19)
		version, err := s.b.Put(s.ctx, "k", large, client.Tag(9), client.IfAbsent())
		require.NoError(s, err)
		held := s.lock(s.a, "k", client.WithValue())
		assert.Equal(s, client.Value{Data: large, Tag: 9, Version: version}, held.Value())

		s.failover()

		_, err = s.b.Put(s.ctx, "k", []byte("theirs"))
		require.ErrorIs(s, err, client.ErrBusy)
		_, err = held.Put(s.ctx, []byte("mine"), client.IfVersion(version+1))
		require.ErrorIs(s, err, client.ErrVersionMismatch)
		next := s.enqueue(s.b, "k", client.WithValue())
		require.NoError(s, held.Unlock(s.ctx, client.Replace([]byte("mine")), client.TTL(time.Hour)))
		held = s.confirmed(next.Wait(s.ctx))
		assert.Equal(s, "mine", string(held.Value().Data))
		v, err := s.a.Get(s.ctx, "k")
		require.NoError(s, err)
		assert.WithinDuration(s, time.Now().Add(time.Hour), v.Expires, testTimeout)
		require.NoError(s, held.Delete(s.ctx))
		_, err = s.a.Get(s.ctx, "k")
		require.ErrorIs(s, err, client.ErrNotFound)
	})
}

func TestObjects(t *testing.T) {
	s := newStory(t)
	mine, err := s.a.CreateObject(s.ctx, "o", 40, client.TTL(time.Hour))
	require.NoError(t, err)
	_, err = s.b.CreateObject(s.ctx, "o", 0)
	require.ErrorIs(t, err, client.ErrExists)
	theirs, err := s.b.GetObject(s.ctx, "o")
	require.NoError(t, err)
	before, err := theirs.Add(s.ctx, 2)
	require.NoError(t, err)
	assert.EqualValues(t, 40, before)

	s.failover()

	found, swapped, err := mine.CompareAndSwap(s.ctx, 40, 0)
	require.NoError(t, err)
	assert.False(t, swapped)
	assert.EqualValues(t, 42, found)
	require.ErrorIs(t, theirs.Destroy(s.ctx), client.ErrNotOwner)
	require.NoError(t, mine.Destroy(s.ctx))
	_, swapped, err = theirs.CompareAndSwap(s.ctx, 42, 7)
	require.NoError(t, err, "destruction waits for the last reference")
	assert.True(t, swapped)
	require.NoError(t, theirs.Release(s.ctx))
	_, err = theirs.Load(s.ctx)
	require.ErrorIs(t, err, client.ErrNotFound)
}

func TestCountersAndSequencesUnderFailovers(t *testing.T) {
	skipIfShort(t)
	s := newStory(t)
	first, err := s.a.Next(s.ctx, "txn")
	require.NoError(t, err)
	assert.EqualValues(t, 1, first)

	var mu sync.Mutex
	var workers sync.WaitGroup
	counts, numbers, stop := make(map[uint64]bool), make(map[uint64]bool), make(chan struct{})
	for _, c := range []*client.Client{s.a, s.a, s.b, s.b} {
		workers.Go(func() {
			for last := first; ; {
				count, err1 := c.Counter("n").Add(s.ctx, 1)
				number, err2 := c.Next(s.ctx, "txn")
				if !assert.NoError(t, err1) || !assert.NoError(t, err2) {
					return
				}
				assert.Greater(t, number, last)
				mu.Lock()
				assert.False(t, counts[count] || numbers[number], "repeated")
				counts[count], numbers[number], last = true, true, number
				mu.Unlock()
				select {
				case <-stop:
					return
				default:
				}
			}
		})
	}
	s.failover()
	s.failover()
	close(stop)
	workers.Wait()
	total, err := s.a.Counter("n").Load(s.ctx)
	require.NoError(t, err)
	assert.EqualValues(t, len(counts), total)

	for _, c := range []*client.Client{s.a, s.b} {
		before, err := c.Counter("once").Add(s.ctx, 1, client.Once("key"))
		require.NoError(t, err)
		assert.Zero(t, before)
	}
}

func TestListingAndStats(t *testing.T) {
	s := newStory(t, func(cfg *client.Config) { cfg.Label = "tester" })
	for _, name := range []string{"jobs.c", "jobs.a", "jobs.b", "jobsite", "other"} {
		s.lock(s.a, name, client.Label("for "+name))
	}
	s.enqueue(s.b, "jobs.a")
	s.failover()
	page, more, err := s.b.List(s.ctx, "jobs.", "", 2)
	require.NoError(t, err)
	require.Len(t, page, 2)
	assert.True(t, more)
	holder := page[0].Holders[0]
	assert.Equal(t, []string{"jobs.a", "for jobs.a", "tester"}, []string{page[0].Name, holder.Label, holder.ClientLabel})
	assert.Equal(t, s.a.Session(), holder.Session)
	assert.Positive(t, holder.Remaining)
	assert.Equal(t, 1, page[0].WaiterCount)
	page, more, err = s.b.List(s.ctx, "jobs.", page[1].Name, 2)
	require.NoError(t, err)
	require.Len(t, page, 1)
	assert.False(t, more)

	_ = s.refuses(client.ErrBusy, s.b, "other")
	stats, err := s.a.Stats(s.ctx)
	require.NoError(t, err)
	assert.Equal(t, []int{2, 5, 1}, []int{stats.Sessions, stats.Holds, stats.Waiters})
	assert.EqualValues(t, 1, s.b.Counts()["busy"])
	assert.Positive(t, s.b.Counts()["reconnects"])
}

func TestShards(t *testing.T) {
	t.Parallel()
	ctx, clusters := bounded(t), []*clustertest.Cluster{clustertest.Start(t), clustertest.Start(t)}
	shards, err := client.DialShards(ctx, []client.Config{{Servers: clusters[0].Addrs()}, {Servers: clusters[1].Addrs()}}, nil)
	require.NoError(t, err)
	clusters[0].KillLeader(t)
	direct := []*client.Client{clusters[0].Client(t), clusters[1].Client(t)}
	for i := range 8 {
		name := fmt.Sprint("name", i)
		held, err := shards.For(name).Lock(ctx, name)
		require.NoError(t, err)
		for shard, c := range direct {
			valid, err := c.Validate(ctx, name, held.Token())
			require.NoError(t, err)
			assert.Equal(t, int(crc32.ChecksumIEEE([]byte(name))%2) == shard, valid)
		}
	}
	require.NoError(t, shards.Close())
}
