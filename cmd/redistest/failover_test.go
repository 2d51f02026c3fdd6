package redistest

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/clustertest"
	"github.com/quorlock/quorlock/rpc/server"
)

const token = "a-token-for-every-library"

// contest is two clients of one library that take turns at a lock.
type contest struct {
	held  atomic.Bool
	turns atomic.Int64
}

// play takes, extends and releases the lock until it is told to stop.
func (c *contest) play(ctx context.Context, l locker, stop *atomic.Bool) error {
	for !stop.Load() {
		granted, err := l.try(ctx)
		if err != nil {
			return err
		} else if !granted {
			continue
		}
		if c.held.Swap(true) {
			return errors.New("both clients have the lock")
		}
		err = l.extend(ctx)
		c.held.Store(false)
		if err := errors.Join(err, l.release(ctx)); err != nil {
			return err
		}
		c.turns.Add(1)
	}
	return nil
}

func expectTry(t *testing.T, l locker, want bool, library string) {
	t.Helper()
	granted, err := l.try(t.Context())
	require.NoError(t, err, library)
	require.Equal(t, want, granted, library)
}

// Each library keeps one lock across the kill, and contends for another throughout it.
func TestLibrariesLockThroughFollowersWhileTheLeaderIsKilled(t *testing.T) {
	c := clustertest.Start(t, func(cfg *server.Config) { cfg.Redis.Listen, cfg.Node.Auth.Token = "127.0.0.1:0", token })
	native := c.Client(t, func(cfg *client.Config) { cfg.Auth.Token = token })
	leader := c.Leader(t)
	first := c.Server((leader + 1) % 3).FrontEndAddr("redis").String()
	second := c.Server((leader + 2) % 3).FrontEndAddr("redis").String()
	libraries := maps.Clone(libraries)
	if !hasRedisPy(t) {
		delete(libraries, "redis-py")
	}

	var stop atomic.Bool
	defer stop.Store(true)
	players, playing := errgroup.WithContext(t.Context())
	holders, rivals, contests := map[string]locker{}, map[string]locker{}, map[string]*contest{}
	for name, connect := range libraries {
		holders[name], rivals[name], contests[name] = connect(t, first, name), connect(t, second, name), new(contest)
		expectTry(t, holders[name], true, name)
		for _, addr := range []string{first, second} {
			l, game := connect(t, addr, name+".contested"), contests[name]
			players.Go(func() error {
				if err := game.play(playing, l, &stop); err != nil {
					return fmt.Errorf("%s: %w", name, err)
				}
				return nil
			})
		}
	}
	awaitTurns := func() {
		for name, game := range contests {
			want := game.turns.Load() + 5
			testkit.Eventually(t, name+" has had its turns", func() bool {
				require.NoError(t, context.Cause(playing))
				return game.turns.Load() >= want
			})
		}
	}
	awaitTurns()
	c.Kill(leader)
	awaitTurns()
	stop.Store(true)
	require.NoError(t, players.Wait())

	for name, holder := range holders {
		expectTry(t, rivals[name], false, name)
		require.NoError(t, holder.extend(t.Context()), name)
		_, err := native.TryLock(t.Context(), name)
		require.ErrorIs(t, err, client.ErrBusy, name)
		require.NoError(t, holder.release(t.Context()), name)

		// To a library, a native holder is just another client.
		hold, err := native.TryLock(t.Context(), name)
		require.NoError(t, err, name)
		expectTry(t, rivals[name], false, name)
		require.NoError(t, hold.Unlock(t.Context()))
		expectTry(t, rivals[name], true, name)
	}
}
