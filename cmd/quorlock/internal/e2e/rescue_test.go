package e2e

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cmd/quorlock/internal/harness"
	"github.com/quorlock/quorlock/rpc/client"
)

// issued is what a cluster gave out after the state that will be rescued.
type issued struct {
	hold           *client.Hold
	known, unknown uint64 // sequences that the state has, and has not, heard of
	holder         *client.Client
}

const rescueTTL = 3 * time.Second

func issueMore(t *testing.T, c *harness.Cluster, cl *client.Client) (late issued) {
	t.Helper()
	late.holder = c.Dial(t, func(cfg *client.Config) { cfg.SessionTTL, cfg.Timeout = rescueTTL, 10*time.Second })
	var err error
	late.known, err = cl.Next(t.Context(), "known")
	require.NoError(t, err)
	late.unknown, err = cl.Next(t.Context(), "unknown")
	require.NoError(t, err)
	late.hold = harness.MustLock(t, late.holder, "late")
	return late
}

// check takes the lock that the rescued state never heard of.
func (late issued) check(t *testing.T, c *harness.Cluster, started time.Time) *client.Client {
	t.Helper()
	cl := c.Dial(t)
	hold := harness.MustLock(t, cl, "late")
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
	c := harness.StartCluster(t, 1)
	n1, cl := c.Nodes[0], c.Dial(t, func(cfg *client.Config) { cfg.Timeout = 5 * time.Second })
	file := filepath.Join(t.TempDir(), "backup")
	large := bytes.Repeat([]byte("several parts "), 50_000)
	_, err := cl.Put(t.Context(), "value", large)
	require.NoError(t, err)
	_, err = cl.Next(t.Context(), "known")
	require.NoError(t, err)
	secret := client.NewSecret()
	long := harness.MustLock(t, cl, "long", client.Detached(), client.TTL(time.Hour), client.Secret(secret))
	c.Must(t, "backup", file)
	info, err := os.Stat(file)
	require.NoError(t, err)
	require.Equal(t, os.FileMode(0o600), info.Mode())
	late := issueMore(t, c, cl)

	n1.Kill()
	c.FailsWith(t, "already has a node's data", "restore", file, "--data-dir", n1.DataDir)
	n1.WipeFolder()
	require.Contains(t, c.Must(t, "restore", file, "--data-dir", n1.DataDir, "--dry-run"), "1h0m0s before it grants")
	require.NoDirExists(t, n1.DataDir)
	c.Must(t, "restore", file, "--data-dir", n1.DataDir, "--hold-off", rescueTTL.String())
	started := time.Now()
	n1.Start()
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
	c.Must(t, "break", "long")
	harness.MustLock(t, cl, "long")
}

func TestRecoverFromALaggingSurvivor(t *testing.T) {
	t.Parallel()
	c := harness.StartCluster(t, 3)
	n1, n2, n3 := c.Nodes[0], c.Nodes[1], c.Nodes[2]
	cl := c.Dial(t, func(cfg *client.Config) { cfg.Timeout = 5 * time.Second })
	_, err := cl.Put(t.Context(), "value", []byte("kept"))
	require.NoError(t, err)
	_, err = cl.Next(t.Context(), "known")
	require.NoError(t, err)
	c.AwaitLeader() // all have that
	c.FailsWith(t, "stop the node first", "recover", "--data-dir", n3.DataDir)
	n3.Kill()
	late := issueMore(t, c, cl)
	n1.Kill()
	n2.Kill()

	before := folderFiles(t, n3.DataDir)
	require.Regexp(t, `node n3 of cluster \w+ \(n1, n2, n3\)(?s:.*)1m0s before it grants`,
		c.Must(t, "recover", "--data-dir", n3.DataDir, "--dry-run"))
	require.Equal(t, before, folderFiles(t, n3.DataDir))
	c.Must(t, "recover", "--data-dir", n3.DataDir, "--hold-off", rescueTTL.String())

	// A node that joins and takes over inherits the wait.
	started := time.Now()
	n3.Start()
	n2.WipeFolder()
	n2.Start()
	n2.AwaitMembers("n2 n3")
	c.Must(t, "members", "transfer", "n2")
	cl = late.check(t, c, started)
	value, err := cl.Get(t.Context(), "value")
	require.NoError(t, err)
	require.Equal(t, "kept", string(value.Data))

	// An old node that turns up has no say.
	n1.Start()
	n1.AwaitOutput(t, "belongs to cluster")
	require.Empty(t, n1.OwnStatus().Leader)
	require.Equal(t, "n2 n3", n3.MemberList())
	n1.WipeFolder()
	n1.Start()
	n3.AwaitMembers("n1 n2 n3")
}
