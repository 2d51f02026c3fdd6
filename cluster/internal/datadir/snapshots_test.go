package datadir

import (
	"path/filepath"
	"testing"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
	"github.com/stretchr/testify/require"
)

func TestTheFoldersThatNameASnapshotAreSyncedBeforeItCounts(t *testing.T) {
	dir, synced := t.TempDir(), make(map[string][]string)
	store, err := openSnapshots(dir, hclog.NewNullLogger(), func(path string) (err error) {
		synced[path], err = filepath.Glob(filepath.Join(path, "*"))
		return err
	})
	require.NoError(t, err)
	require.Contains(t, synced[dir], filepath.Join(dir, snapshotsDir))

	_, addresses := raft.NewInmemTransport("")
	sink, err := store.Create(raft.SnapshotVersionMax, 7, 2, raft.Configuration{}, 1, addresses)
	require.NoError(t, err)
	require.NoError(t, sink.Close())
	own := filepath.Join(dir, snapshotsDir, sink.ID()+snapshotUnfinished)
	require.Equal(t, []string{filepath.Join(own, snapshotMeta), filepath.Join(own, snapshotState)}, synced[own])
	require.Equal(t, EntryID{7, 2}, store.Newest())
}
