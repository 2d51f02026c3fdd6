package client_test

import (
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/clustertest"
	"github.com/quorlock/quorlock/rpc/server"
)

// newStoryOnSlowDisks has a lease that outlasts a stall on a busy machine.
func newStoryOnSlowDisks(t *testing.T) (story, *testkit.Disk) {
	t.Parallel()
	d := new(testkit.Disk)
	cl := clustertest.Start(t, func(cfg *server.Config) {
		cfg.Node.Lease, cfg.Node.FailureTimeout = 10*time.Second, 5*time.Second
		cfg.Node.Faults.BeforeWrite = d.BeforeWrite
	})
	return story{t, bounded(t), cl, cl.Client(t), cl.Client(t)}, d
}

// skippingClock is the nodes' clock, which a test can move on.
type skippingClock struct {
	started time.Time
	skipped atomic.Int64
}

func (c *skippingClock) configure(cfg *server.Config) {
	cfg.Node.Faults.Clock = func() time.Duration { return time.Since(c.started) + time.Duration(c.skipped.Load()) }
}

func newStoryWithAClock(t *testing.T) (story, *skippingClock) {
	t.Parallel()
	clock := &skippingClock{started: time.Now()}
	cl := clustertest.Start(t, clock.configure)
	return story{t, bounded(t), cl, cl.Client(t, longSession), cl.Client(t, longSession)}, clock
}

// expireHandles has the leader forget the free names, which takes two of its sweeps.
func (s story) expireHandles(clock *skippingClock) {
	s.Helper()
	for range 2 {
		clock.skipped.Add(int64(6 * time.Second))
		_, err := s.b.Next(s.ctx, "sweep", client.Durable())
		require.NoError(s, err)
	}
}
