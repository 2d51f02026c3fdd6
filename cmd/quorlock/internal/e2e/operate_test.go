package e2e

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cmd/quorlock/internal/harness"
	"github.com/quorlock/quorlock/rpc/client"
)

func TestAdministrators(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	tokenFile := func(name, text string) string {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(text+"\n"), 0o600))
		return filepath.Join(dir, name)
	}
	const admin, app = "admin-0123456789abcdef", "app-0123456789abcdef"
	c := harness.NewCluster(t, 1, "--token-file", tokenFile("all", "node-0123456789abcdef role=node\n"+
		admin+" role=admin name=alice\n"+app+" role=client"))
	c.ClientEnv = []string{"QUORLOCK_TOKEN_FILE=" + tokenFile("admin", admin)}
	c.ClientConfig = func(cfg *client.Config) { cfg.Auth.Token, cfg.Label = app, "worker" }
	n1 := c.Start()
	told := func(t *testing.T, hold *client.Hold) error {
		select {
		case <-hold.Context().Done():
		case <-time.After(harness.Timeout):
			t.Fatal("the holder was not told")
		}
		return context.Cause(hold.Context())
	}

	t.Run("break a lock", func(t *testing.T) {
		cl := c.Dial(t)
		hold := harness.MustLock(t, cl, "stuck")
		next, err := cl.Enqueue(t.Context(), "stuck")
		require.NoError(t, err)
		require.Equal(t, 1, c.Run(t, "break", "stuck", fmt.Sprint(hold.Token()+1000)).Status)
		c.FailsWith(t, `"0" is not a token`, "break", "stuck", "0")
		require.NoError(t, hold.Err())

		require.Equal(t, fmt.Sprintf(`broke the hold on "stuck" with token %d`, hold.Token()),
			c.Must(t, "break", "stuck"))
		require.ErrorContains(t, told(t, hold), "broken by an administrator")
		successor, err := next.Wait(t.Context())
		require.NoError(t, err)
		require.NoError(t, successor.Unlock(t.Context()))
		n1.AwaitOutput(t, fmt.Sprintf("an administrator broke a lock: name=stuck token=%d credential=alice",
			hold.Token()))
		require.Equal(t, 1, c.Run(t, "break", "stuck").Status)
	})

	t.Run("break more shares than one page lists", func(t *testing.T) {
		cl := c.Dial(t)
		batch := cl.Batch()
		for range 260 {
			batch.Lock("shared", client.Shared())
		}
		require.NoError(t, batch.Wait(t.Context()))
		c.Must(t, "break", "shared")
		lock, err := cl.Inspect(t.Context(), "shared")
		require.NoError(t, err)
		require.Zero(t, lock.HolderCount)
	})

	t.Run("end a session", func(t *testing.T) {
		cl := c.Dial(t)
		hold := harness.MustLock(t, cl, "held")
		lock, err := cl.Inspect(t.Context(), "held")
		require.NoError(t, err)
		holder := lock.Holders[0]
		require.Equal(t, []any{os.Getpid(), "worker"}, []any{holder.PID, holder.ClientLabel})
		c.Must(t, "end-session", fmt.Sprint(holder.Session))
		require.ErrorIs(t, told(t, hold), client.ErrSessionExpired)
		n1.AwaitOutput(t, fmt.Sprintf("an administrator ended a session: session=%d credential=alice", holder.Session))
		require.Equal(t, 1, c.Run(t, "end-session", fmt.Sprint(holder.Session)).Status)
	})

	t.Run("others may not", func(t *testing.T) {
		cl := c.Dial(t)
		hold, backup := harness.MustLock(t, cl, "mine"), filepath.Join(t.TempDir(), "backup")
		for _, args := range [][]string{
			{"break", "mine"}, {"end-session", fmt.Sprint(cl.Session())}, {"backup", backup},
			{"members", "add", n1.ClusterAddr}, {"members", "remove", "n1"}, {"members", "demote", "n1"},
			{"members", "promote", "n1"}, {"members", "transfer"},
		} {
			c.FailsWith(t, "needs an administrator's credential",
				append(args, "--token-file", tokenFile("app", app))...)
		}
		require.NoError(t, hold.Unlock(t.Context()))
		left, err := os.ReadDir(filepath.Dir(backup))
		require.NoError(t, err)
		require.Empty(t, left)
	})
}
