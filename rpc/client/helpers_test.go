package client_test

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/fastpath"
	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/clustertest"
	"github.com/quorlock/quorlock/rpc/server"
)

const (
	testTimeout = time.Minute
	// storyLease outlasts a commit on a starved machine. A fast hold whose commit
	// takes longer than the lease is rightly lost, and no story is about that.
	storyLease = 2 * time.Second
)

func bounded(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), testTimeout)
	t.Cleanup(cancel)
	return ctx
}

// skipIfShort marks a test that takes over a second and a half.
func skipIfShort(t *testing.T) {
	t.Helper()
	if testing.Short() {
		t.Skip("too slow for -short")
	}
}

func eachTransport(t *testing.T, test func(t *testing.T, over func(*client.Config))) {
	for _, transport := range []client.Transport{client.TCP, client.SharedMemory} {
		t.Run(transport.String(), func(t *testing.T) {
			if transport == client.SharedMemory && !fastpath.RingSupported {
				t.Skip("no shared memory on this system")
			}
			test(t, func(cfg *client.Config) { cfg.Transport = transport })
		})
	}
}

// story is a test with a cluster and two clients of its own.
type story struct {
	*testing.T
	ctx  context.Context
	cl   *clustertest.Cluster
	a, b *client.Client
}

func newStory(t *testing.T, configure ...func(*client.Config)) story {
	return newStoryOn(t, func(cfg *server.Config) { cfg.Node.Lease = storyLease }, configure...)
}

// steady keeps a starved machine from electing a leader that no story asked
// for, which rightly loses fast holds. A node that is killed is still noticed at once.
func steady(cfg *server.Config) { cfg.Node.Lease, cfg.Node.FailureTimeout = storyLease, 3*time.Second }

func newStoryOn(t *testing.T, nodes func(*server.Config), configure ...func(*client.Config)) story {
	t.Parallel()
	cl := clustertest.Start(t, nodes)
	return story{t, bounded(t), cl, cl.Client(t, configure...), cl.Client(t, configure...)}
}

// everyWay tells a story under both guarantees and over both carriers.
func everyWay(t *testing.T, tell func(s story)) {
	t.Parallel()
	for name, fast := range map[string]bool{"durable": false, "fast": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			eachTransport(t, func(t *testing.T, over func(*client.Config)) {
				s := newStoryOn(t, steady, over, func(cfg *client.Config) { cfg.Fast = fast })
				require.NoError(t, s.lock(s.a, "warm-up").Unlock(s.ctx)) // the leader takes its lease
				tell(s)
			})
		})
	}
}

// lock returns a hold that has become durable.
func (s story) lock(c *client.Client, name string, opts ...client.Option) *client.Hold {
	s.Helper()
	return s.confirmed(c.Lock(s.ctx, name, opts...))
}

func (s story) confirmed(h *client.Hold, err error) *client.Hold {
	s.Helper()
	require.NoError(s, err)
	require.NoError(s, h.Confirm(s.ctx))
	return h
}

func (s story) enqueue(c *client.Client, name string, opts ...client.Option) *client.Ticket {
	s.Helper()
	ticket, err := c.Enqueue(s.ctx, name, opts...)
	require.NoError(s, err)
	return ticket
}

func (s story) refuses(want error, c *client.Client, name string, opts ...client.Option) error {
	s.Helper()
	_, err := c.TryLock(s.ctx, name, opts...)
	require.ErrorIs(s, err, want)
	return err
}

// inspect also makes all that the leader has answered from memory durable.
func (s story) inspect(name string) client.LockInfo {
	s.Helper()
	info, err := s.b.Inspect(s.ctx, name)
	require.NoError(s, err)
	return info
}

// failover kills the leader once it has committed everything, and brings it back.
func (s story) failover() {
	s.Helper()
	s.inspect("anything")
	s.cl.Restart(s, s.cl.KillLeader(s))
	s.cl.Leader(s)
}

func (s story) awaitEnd(h *client.Hold, why error) {
	s.Helper()
	select {
	case <-h.Context().Done():
		require.ErrorIs(s, context.Cause(h.Context()), why)
	case <-s.ctx.Done():
		s.Fatal("the hold did not end")
	}
}
