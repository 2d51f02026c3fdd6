package e2e

import (
	"archive/zip"
	"bytes"
	"flag"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/testkit"
	"github.com/quorlock/quorlock/cmd/quorlock/internal/harness"
	"github.com/quorlock/quorlock/rpc/client"
)

// Each archive has a killed node's data folder and a backup, as the release that
// introduced the format wrote them. Every later release must open both, so it
// is never written again: a new format gets a new archive.
const (
	newestFormat = 3
	goldenSecret = "the secret of the golden hold"
	goldenTTL    = 24 * time.Hour
)

var newArchive = flag.String("new-archive", "", "write a data folder and a backup in today's format to this file")

// fillGolden makes records of every kind, in the snapshot and again in the log.
func fillGolden(t *testing.T, cl *client.Client, prefix string) {
	ctx, must := t.Context(), func(_ any, err error) { t.Helper(); require.NoError(t, err) }
	harness.MustLock(t, cl, prefix+"detached", client.Detached(), client.TTL(goldenTTL),
		client.Secret(prefix+goldenSecret))
	harness.MustLock(t, cl, prefix+"permits", client.Limit(3), client.Weight(2), client.Label("golden"))
	must(cl.Enqueue(ctx, prefix+"detached"))
	must(cl.Put(ctx, prefix+"value", []byte("golden")))
	must(cl.CreateObject(ctx, prefix+"object", 42))
	must(cl.Counter(prefix+"counter").Add(ctx, 7, client.Once(prefix+"key")))
	must(cl.Next(ctx, prefix+"sequence"))
	require.NoError(t, cl.SetPriority(ctx, prefix+"ranked", uint64(len(prefix))))
}

func checkGolden(t *testing.T, cl *client.Client, prefix string) {
	ctx := t.Context()
	value, err := cl.Get(ctx, prefix+"value")
	require.NoError(t, err)
	require.Equal(t, "golden", string(value.Data))
	before, err := cl.Counter(prefix+"counter").Add(ctx, 7, client.Once(prefix+"key"))
	require.NoError(t, err)
	require.Zero(t, before, "the idempotency key was forgotten")
	for name, want := range map[string]uint64{"counter": 7, "object": 42} {
		got, err := cl.Counter(prefix + name).Load(ctx)
		require.NoError(t, err)
		require.Equal(t, want, got)
	}
	next, err := cl.Next(ctx, prefix+"sequence")
	require.NoError(t, err)
	require.Greater(t, next, uint64(1))
	_, err = cl.TryLock(ctx, prefix+"detached")
	require.ErrorIs(t, err, client.ErrBusy)
}

func TestWriteANewArchive(t *testing.T) {
	if *newArchive == "" {
		t.Skip("only with -new-archive")
	}
	c := harness.StartCluster(t, 1, "--snapshot-bytes", "16384")
	cl := c.Dial(t, func(cfg *client.Config) { cfg.SessionTTL, cfg.Timeout = goldenTTL, time.Second })
	fillGolden(t, cl, "snapshot.")
	_, err := cl.Put(t.Context(), "padding", make([]byte, 20000))
	require.NoError(t, err)
	testkit.Eventually(t, "there is a snapshot", func() bool {
		found, _ := filepath.Glob(filepath.Join(c.Nodes[0].DataDir, "snapshots", "*[0-9]"))
		return len(found) > 0
	})
	fillGolden(t, cl, "log.") // into the journal
	c.Must(t, "backup", filepath.Join(c.Dir, "backup"))
	c.Nodes[0].Kill()
	var archive bytes.Buffer
	w := zip.NewWriter(&archive)
	require.NoError(t, w.AddFS(os.DirFS(c.Dir)))
	require.NoError(t, w.Close())
	require.NoError(t, os.WriteFile(*newArchive, archive.Bytes(), 0o644))
}

// goldenNode prepares a node whose folder is a copy of the archive's.
func goldenNode(t *testing.T, format int) *harness.Node {
	t.Helper()
	archive, err := zip.OpenReader(fmt.Sprintf("testdata/format-%d.zip", format))
	require.NoError(t, err)
	defer func() { _ = archive.Close() }()
	c := harness.NewCluster(t, 1)
	require.NoError(t, os.CopyFS(c.Dir, archive))
	return c.Nodes[0]
}

func TestEveryFormatStillOpens(t *testing.T) {
	t.Parallel()
	for format := 1; format <= newestFormat; format++ {
		t.Run(fmt.Sprint(format), func(t *testing.T) { checkArchive(t, goldenNode(t, format)) })
	}
}

func checkArchive(t *testing.T, n *harness.Node) {
	c := n.Cluster
	c.Start()
	n.Kill() // so that what it has migrated is opened too
	c.Start()
	cl := c.Dial(t)
	for _, prefix := range []string{"snapshot.", "log."} {
		checkGolden(t, cl, prefix)
		lock, err := cl.Inspect(t.Context(), prefix+"permits")
		require.NoError(t, err)
		require.Equal(t, []any{3, 2, "golden"}, []any{lock.Limit, lock.Holders[0].Weight, lock.Holders[0].Label})
		require.NoError(t, cl.Saved(prefix+"detached", prefix+goldenSecret).Unlock(t.Context()))
		lock, err = cl.Inspect(t.Context(), prefix+"detached")
		require.NoError(t, err)
		require.Equal(t, 1, lock.HolderCount, "the waiter was forgotten")
	}
	require.NoError(t, cl.Close())

	n.WipeFolder()
	// --above, so that the test does not depend on the clock of the archive's day.
	c.Must(t, "restore", filepath.Join(c.Dir, "backup"), "--data-dir", n.DataDir, "--hold-off", "0", "--above", "1")
	c.Start()
	checkGolden(t, c.Dial(t), "log.")
}

func folderFiles(t *testing.T, dir string) map[string]string {
	t.Helper()
	files := make(map[string]string)
	require.NoError(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		files[path] = ""
		if err == nil && !entry.IsDir() {
			var data []byte
			data, err = os.ReadFile(path)
			files[path] = string(data)
		}
		return err
	}))
	return files
}

func TestADamagedOrNewerFolderIsRefusedUntouched(t *testing.T) {
	t.Parallel()
	const inBolt = "a batch fails its checksum" // the newest archive has its batches in the journal
	type harm func([]byte) []byte               // nil removes the file
	halve := func(b []byte) []byte { return b[:len(b)/2] }
	zero := func(b []byte) []byte { return make([]byte, len(b)) }
	swap := func(old, with string) harm {
		return func(b []byte) []byte { return bytes.ReplaceAll(b, []byte(old), []byte(with)) }
	}
	for _, tc := range []struct {
		file string
		harm harm
		want string
	}{
		{"FORMAT", swap("format 3", "format 4"), "needs a newer version of quorlock: the folder has format 4"},
		{"FORMAT", zero, "FORMAT is not readable"},
		{"FORMAT", nil, "FORMAT is missing"},
		{"raft.db", nil, "raft.db is missing or empty"},
		{"raft.db", func([]byte) []byte { return []byte{} }, "raft.db is missing or empty"},
		{"raft.db", func(b []byte) []byte { return b[:20000] }, "raft.db: it is cut short"},
		{"raft.db", zero, "raft.db: invalid database"},
		{"raft.db", func(b []byte) []byte { clear(b[8192:]); return b }, "is not what it should be"},
		{"raft.db", func(b []byte) []byte { b[4096+40] ^= 1; return b }, "a meta page fails its checksum"},
		{"raft.db", swap("log.value", "log.valuf"), inBolt},
		{"raft.db", swap("JournalLap", "JournalLop"), "does not name its journal's generation"},
		{"raft.journal", nil, "journal: it is missing"},
		{"raft.journal", halve, "journal: it has 524288 bytes of 1048576"},
		{"raft.journal", swap("log.value", "log.valuf"), "journal: the record at byte"},
		{"raft.db", swap(`"Boots"`, `"Boats"`), "identity fails its checksum"},
		{"snapshots/*/state.bin", halve, "state.bin fails its checksum"},
		{"snapshots/*/state.bin", swap("golden", "folden"), "state.bin fails its checksum"},
		{"snapshots/*/state.bin", nil, "one of its files is missing"},
		{"snapshots/*/meta.json", zero, "meta.json is not readable"},
	} {
		t.Run(strings.ReplaceAll(tc.file, "/*/", " "), func(t *testing.T) {
			format := newestFormat
			if tc.want == inBolt {
				format = 1
			}
			n := goldenNode(t, format)
			paths, _ := filepath.Glob(filepath.Join(n.DataDir, tc.file))
			require.Len(t, paths, 1)
			data, err := os.ReadFile(paths[0])
			require.NoError(t, err)
			require.NoError(t, os.Remove(paths[0]))
			if tc.harm != nil {
				require.NoError(t, os.WriteFile(paths[0], tc.harm(data), 0o600))
			}
			before := folderFiles(t, n.DataDir)
			o := harness.Run(t, n.Args()...)
			require.Equal(t, 1, o.Status, o)
			require.Contains(t, o.Stderr, tc.want)
			require.Equal(t, 1, strings.Count(o.Stderr, "\n"), o)
			require.True(t, maps.Equal(before, folderFiles(t, n.DataDir)), "the folder was changed")
		})
	}
}
