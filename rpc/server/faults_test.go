package server_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster"
	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/clustertest"
	"github.com/quorlock/quorlock/rpc/server"
)

// disk is one node's.
type disk struct {
	testkit.Disk
	dir string
}

func withDisks(t *testing.T, configure ...func(*server.Config)) (context.Context, *clustertest.Cluster, []*disk) {
	t.Parallel()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	var disks []*disk
	cl := clustertest.Start(t, append(configure, func(cfg *server.Config) {
		d := &disk{dir: cfg.Node.DataDir}
		disks, cfg.Node.Faults.BeforeWrite = append(disks, d), d.BeforeWrite
	})...)
	return ctx, cl, disks
}

func TestOneFollowersDiskIsNoQuorum(t *testing.T) {
	ctx, cl, disks := withDisks(t)
	c, leader := cl.Client(t), cl.Leader(t)
	cl.Kill((leader + 1) % 3)
	resume := disks[leader].Stall(t)
	b := c.Batch()
	grant := b.TryLock("k")
	b.Submit()

	// The leader sends its entry before it has written it, and the follower
	// stores it. The leader gives up its epoch rather than count that as two.
	node := cl.Server(leader).Node()
	testkit.Eventually(t, "the leader grants or steps down", func() bool { return grant.Poll() || node.Status().Leader == "" })
	require.False(t, grant.Poll(), "granted with one copy on disk")
	m := node.Metrics()
	assert.Less(t, m.CommitIndex, m.LastIndex)

	resume()
	_, err := grant.Wait(ctx)
	require.NoError(t, err)
}

func TestALeaderWhoseDiskHangsGivesWay(t *testing.T) {
	ctx, cl, disks := withDisks(t)
	c, leader := cl.Client(t), cl.Leader(t)
	held, err := c.Lock(ctx, "k")
	require.NoError(t, err)
	resume := disks[leader].Stall(t)

	require.NoError(t, held.Unlock(ctx))
	_, err = c.TryLock(ctx, "k")
	require.NoError(t, err)

	resume()
	cl.Leader(t) // it catches up
}

func TestReplicationResumesAfterAFollowersStall(t *testing.T) {
	if testing.Short() {
		t.Skip("waits out real time")
	}
	ctx, cl, disks := withDisks(t)
	c, follower := cl.Client(t), (cl.Leader(t)+1)%3
	resume := disks[follower].Stall(t)
	held, err := c.Lock(ctx, "k")
	require.NoError(t, err)
	for range 3 { // each takes a second to fail, so together they outlast Raft's I/O time-out
		_, err := cl.Server(follower).Node().View(ctx, 0)
		require.ErrorIs(t, err, cluster.ErrUnavailable)
	}
	require.Error(t, cl.Server(follower).Node().Ready(ctx), "ready while behind")
	resume()
	reader := cl.Client(t, func(cfg *client.Config) { cfg.ReadFrom, cfg.Lazy = cl.Addrs()[follower], true })
	testkit.Eventually(t, "the follower has caught up", func() bool {
		valid, _ := reader.Validate(ctx, "k", held.Token())
		return valid
	})
}

func TestAFullDiskStopsTheNodeAndGrantsNothing(t *testing.T) {
	if testing.Short() {
		t.Skip("waits out real time")
	}
	ctx, cl, disks := withDisks(t)
	c := cl.Client(t, func(cfg *client.Config) { cfg.Timeout = 3 * time.Second })
	leader := cl.Leader(t)
	for _, d := range disks {
		d.Fail(syscall.ENOSPC)
	}
	_, err := c.TryLock(ctx, "k")
	require.ErrorIs(t, err, client.ErrUnavailable)
	err = cl.Server(leader).Node().Err()
	require.ErrorIs(t, err, syscall.ENOSPC)
	assert.ErrorContains(t, err, disks[leader].dir)
}

func TestAFollowerCatchesUpBySnapshotAndThenLeads(t *testing.T) {
	ctx, cl, disks := withDisks(t, func(cfg *server.Config) { cfg.Node.SnapshotBytes = 4096 })
	c, absent := cl.Client(t), (cl.Leader(t)+1)%3
	cl.Kill(absent)
	var last *client.Hold
	for i := range 80 {
		var err error
		last, err = c.Lock(ctx, fmt.Sprint("k", i))
		require.NoError(t, err)
	}
	snapshots := func(i int) []os.DirEntry {
		found, _ := os.ReadDir(filepath.Join(disks[i].dir, "snapshots"))
		return found
	}
	// A snapshot that is taken from here on leaves out entries that the absent node lacks.
	leader := cl.Leader(t)
	before := fmt.Sprint(snapshots(leader))
	testkit.Eventually(t, "the leader has taken a new snapshot", func() bool {
		_, err := c.Put(ctx, "filler", make([]byte, 4096))
		now := snapshots(leader)
		return err == nil && len(now) == 1 && fmt.Sprint(now) != before && filepath.Ext(now[0].Name()) == ""
	})

	cl.Restart(t, absent)
	cl.Leader(t)
	assert.NotEmpty(t, snapshots(absent))
	cl.Restart(t, absent) // its log must open, with no gap where the snapshot is
	for leader = cl.Leader(t); leader != absent; leader = cl.Leader(t) {
		require.NoError(t, cl.Server(leader).Node().HandOver(ctx, fmt.Sprint("n", absent+1)))
	}
	require.NoError(t, last.Unlock(ctx))
	stats, err := c.Stats(ctx)
	require.NoError(t, err)
	assert.Equal(t, 79, stats.Holds)
}

func TestOnlyACrashLeavesAFence(t *testing.T) {
	const lease = 30 * time.Second
	ctx, cl, _ := withDisks(t, func(cfg *server.Config) {
		cfg.Node.Lease, cfg.Node.FailureTimeout = lease, 5*time.Second // no election but those that the test causes
	})
	c := cl.Client(t)
	held, err := c.Lock(ctx, "k", client.Fast())
	require.NoError(t, err)

	stopped := cl.Leader(t)
	require.NoError(t, cl.Server(stopped).Shutdown(ctx))
	cl.Restart(t, stopped)
	brief, cancel := context.WithTimeout(ctx, lease/2)
	defer cancel()
	leader := cl.Leader(t)
	_, err = c.Lock(brief, "after the hand-over", client.Fast())
	require.NoError(t, err)

	cl.Kill(leader)
	b := c.Batch()
	grant := b.Lock("after the crash") // a TryLock would fail in the client, which knows of the hold-off
	b.Submit()
	require.NoError(t, held.Unlock(brief, client.Durable()), "releases go on behind the fence")
	assert.False(t, grant.Poll())
	assert.Greater(t, c.HoldOff(), lease/2)
}
