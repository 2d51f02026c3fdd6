package main

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/rpc/client"
)

// issued is what a cluster gave out after the state that will be rescued.
type issued struct {
	hold           *client.Hold
	known, unknown uint64 // sequences that the state has, and has not, heard of
	holder         *client.Client
}

const rescueTTL = 3 * time.Second

func issueMore(t *testing.T, c *testCluster, cl *client.Client) (late issued) {
	t.Helper()
	late.holder = c.dial(t, func(cfg *client.Config) { cfg.SessionTTL, cfg.Timeout = rescueTTL, 10*time.Second })
	var err error
	late.known, err = cl.Next(t.Context(), "known")
	require.NoError(t, err)
	late.unknown, err = cl.Next(t.Context(), "unknown")
	require.NoError(t, err)
	late.hold = mustTake(t, late.holder, "late")
	return late
}

// check takes the lock that the rescued state never heard of.
func (late issued) check(t *testing.T, c *testCluster, started time.Time) *client.Client {
	t.Helper()
	cl := c.dial(t)
	hold := mustTake(t, cl, "late")
	require.ErrorIs(t, late.hold.Err(), client.ErrLost, "two believe that they hold the lock")
	require.GreaterOrEqual(t, time.Since(started), rescueTTL)
	require.Greater(t, hold.Token(), late.hold.Token())
	for name, last := range map[string]uint64{"known": late.known, "unknown": late.unknown} {
		next, err := cl.Next(t.Context(), name)
		require.NoError(t, err)
		require.Greater(t, next, last)
	}
	return cl
}

func TestBackupAndRestore(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 1)
	n1, cl, file := c.nodes[0], c.dial(t, func(cfg *client.Config) { cfg.Timeout = 5 * time.Second }), filepath.Join(t.TempDir(), "backup")
	large := bytes.Repeat([]byte("several parts "), 50_000)
	_, err := cl.Put(t.Context(), "value", large)
	require.NoError(t, err)
	_, err = cl.Next(t.Context(), "known")
	require.NoError(t, err)
	secret := client.NewSecret()
	long := mustTake(t, cl, "long", client.Detached(), client.TTL(time.Hour), client.Secret(secret))
	c.must(t, "backup", file)
	info, err := os.Stat(file)
	require.NoError(t, err)
	require.Equal(t, os.FileMode(0o600), info.Mode())
	late := issueMore(t, c, cl)

	n1.kill()
	c.failsWith(t, "already has a node's data", "restore", file, "--data-dir", n1.dataDir)
	n1.wipeFolder()
	require.Contains(t, c.must(t, "restore", file, "--data-dir", n1.dataDir, "--dry-run"), "1h0m0s before it grants")
	require.NoDirExists(t, n1.dataDir)
	c.must(t, "restore", file, "--data-dir", n1.dataDir, "--hold-off", rescueTTL.String())
	started := time.Now()
	n1.start()
	cl = late.check(t, c, started)

	value, err := cl.Get(t.Context(), "value")
	require.NoError(t, err)
	require.Equal(t, large, value.Data)
	// The hour's lease outlasts the wait: the name is barred, but not for its old holder.
	_, err = cl.TryLock(t.Context(), "long")
	require.ErrorIs(t, err, client.ErrBusy)
	_, err = cl.Saved("long", secret).Extend(t.Context(), time.Hour)
	require.Error(t, err)
	valid, err := cl.Validate(t.Context(), "long", long.Token())
	require.NoError(t, err)
	require.False(t, valid)
	c.must(t, "break", "long")
	mustTake(t, cl, "long")
}

func TestRecoverFromALaggingSurvivor(t *testing.T) {
	t.Parallel()
	c := startCluster(t, 3)
	n1, n2, n3 := c.nodes[0], c.nodes[1], c.nodes[2]
	cl := c.dial(t, func(cfg *client.Config) { cfg.Timeout = 5 * time.Second })
	_, err := cl.Put(t.Context(), "value", []byte("kept"))
	require.NoError(t, err)
	_, err = cl.Next(t.Context(), "known")
	require.NoError(t, err)
	c.awaitLeader() // all have that
	c.failsWith(t, "stop the node first", "recover", "--data-dir", n3.dataDir)
	n3.kill()
	late := issueMore(t, c, cl)
	n1.kill()
	n2.kill()

	before := folderFiles(t, n3.dataDir)
	require.Regexp(t, `node n3 of cluster \w+ \(n1, n2, n3\)(?s:.*)1m0s before it grants`, c.must(t, "recover", "--data-dir", n3.dataDir, "--dry-run"))
	require.Equal(t, before, folderFiles(t, n3.dataDir))
	c.must(t, "recover", "--data-dir", n3.dataDir, "--hold-off", rescueTTL.String())

	// A node that joins and takes over inherits the wait.
	started := time.Now()
	n3.start()
	n2.wipeFolder()
	n2.start()
	n2.awaitMembers("n2 n3")
	c.must(t, "members", "transfer", "n2")
	cl = late.check(t, c, started)
	value, err := cl.Get(t.Context(), "value")
	require.NoError(t, err)
	require.Equal(t, "kept", string(value.Data))

	// An old node that turns up has no say.
	n1.start()
	n1.awaitOutput(t, "belongs to cluster")
	require.Empty(t, n1.ownStatus().Leader)
	require.Equal(t, "n2 n3", n3.memberList())
	n1.wipeFolder()
	n1.start()
	n3.awaitMembers("n1 n2 n3")
}
