package client_test

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/clustertest"
	"github.com/quorlock/quorlock/rpc/server"
)

func TestOnlyAnAcquireThatWaitsLongEnoughSitsOutAHoldOff(t *testing.T) {
	t.Parallel()
	cl := clustertest.Start(t, func(cfg *server.Config) { cfg.Node.Lease = time.Hour })
	c, leader := cl.Client(t), cl.Leader(t)
	require.Zero(t, c.HoldOff())
	_, err := c.Lock(t.Context(), "takes the lease", client.Fast())
	require.NoError(t, err)
	kept, err := c.Lock(t.Context(), "kept")
	require.NoError(t, err)
	cl.Kill(leader)

	// The first is made before the client has found the new leader, and the others after.
	lazy := cl.Client(t, func(cfg *client.Config) { cfg.Lazy = true })
	for _, wait := range []time.Duration{0, 0, 30 * time.Minute} {
		_, err = lazy.Lock(t.Context(), "free", client.Wait(wait))
		require.ErrorIs(t, err, client.ErrUnavailable)
		require.ErrorContains(t, err, "grants nothing until leases")
	}
	require.Greater(t, lazy.HoldOff(), 59*time.Minute)
	_, err = c.TryLock(t.Context(), "free", client.As(c.NewOwner("owner")))
	require.ErrorIs(t, err, client.ErrUnavailable)

	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	_, err = lazy.Lock(ctx, "free", client.Wait(2*time.Hour))
	require.ErrorIs(t, err, context.DeadlineExceeded)
	require.ErrorContains(t, err, "grants nothing until leases")

	require.NoError(t, kept.Unlock(t.Context()), "releases go on")
}
