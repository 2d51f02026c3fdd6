package datadir

import (
	"bytes"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"github.com/stretchr/testify/require"
	"go.etcd.io/bbolt"

	"github.com/quorlock/quorlock/cluster/internal/logstore"
	"github.com/quorlock/quorlock/fsm"
)

// The TestLibrary tests run bolt and Raft's stores with none of this package's checks.
// Each passes because of a behaviour that the package relies on or makes up for. If
// one fails after an upgrade, its message names the code that can go, or must change.

func newBareBolt(t *testing.T) (db *raftboltdb.BoltStore, path string) {
	path = filepath.Join(t.TempDir(), logFile)
	db, err := raftboltdb.New(raftboltdb.Options{Path: path, NoSync: true, BoltOptions: &bbolt.Options{NoFreelistSync: true}})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, db.Close()) })
	return db, path
}

// copyWithBadPage returns a copy of a bolt file in which one page is overwritten.
// It is given the file's first meta page, and then its second.
func copyWithBadPage(t *testing.T, path string, choose func(first, second boltMeta) uint64) string {
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	first, err := readBoltMeta(bytes.NewReader(data), 0)
	require.NoError(t, err)
	second, err := readBoltMeta(bytes.NewReader(data), first.pageSize)
	require.NoError(t, err)
	clear(data[choose(first, second)*first.pageSize:][:first.pageSize])
	path = filepath.Join(t.TempDir(), logFile)
	require.NoError(t, os.WriteFile(path, data, 0o600))
	return path
}

func TestLibraryLaysOutBoltsPagesAsCheckBoltExpects(t *testing.T) {
	db, path := newBareBolt(t)
	random := rand.New(rand.NewPCG(1, 2))
	// From buckets that fit in their parent's page to trees with branches, overflow pages and holes.
	for last := uint64(0); last < 1000; {
		data, err := os.ReadFile(path)
		require.NoError(t, err)
		buckets, err := checkBolt(bytes.NewReader(data), int64(len(data)))
		require.NoError(t, err, "bolt's layout has changed: boltcheck.go would call a sound folder damaged")
		require.Equal(t, []string{"conf", "logs"}, buckets, "the names in openCheckedBolt must change")

		var entries []*raft.Log
		for range 1 + last/4 {
			last++
			entries = append(entries, &raft.Log{Index: last, Data: make([]byte, random.IntN(1<<random.IntN(15)))})
		}
		require.NoError(t, db.StoreLogs(entries))
		require.NoError(t, db.DeleteRange(0, last/3))
	}
}

func TestLibraryForgetsACommitWhoseMetaPageIsBad(t *testing.T) {
	db, path := newBareBolt(t)
	require.NoError(t, db.SetUint64([]byte(logstore.CurrentTermKey), 1))
	require.NoError(t, db.SetUint64([]byte(logstore.CurrentTermKey), 2))
	const canGo = "bolt now reports a bad meta page: checkBolt need not read both"
	bad, err := openBolt(copyWithBadPage(t, path, func(first, second boltMeta) uint64 {
		if first.commit > second.commit {
			return 0
		}
		return 1
	}), true)
	require.NoError(t, err, canGo)
	defer func() { require.NoError(t, bad.Close()) }()
	term, err := bad.GetUint64([]byte(logstore.CurrentTermKey))
	require.NoError(t, err, canGo)
	require.EqualValues(t, 1, term, canGo)
}

func TestLibraryOpensAFileWithABadPageAndPanicsOnIt(t *testing.T) {
	_, path := newBareBolt(t)
	bad, err := bbolt.Open(copyWithBadPage(t, path, func(first, second boltMeta) uint64 {
		if first.commit > second.commit {
			return first.root
		}
		return second.root
	}), 0o600, &bbolt.Options{ReadOnly: true})
	require.NoError(t, err, "a read-only open now reads more than the meta pages: openCheckedBolt must check first")
	defer func() { require.NoError(t, bad.Close()) }()
	require.Panics(t, func() {
		_ = bad.View(func(tx *bbolt.Tx) error { return tx.ForEach(func([]byte, *bbolt.Bucket) error { return nil }) })
	}, "bolt now survives a bad page: boltcheck.go may go")
}

func TestLibraryGrowsANewFileWithItsFirstCommit(t *testing.T) {
	const mustChange = "the size in hasOnlyAnUnusedLog must change"
	dir := t.TempDir()
	db, err := bbolt.Open(filepath.Join(dir, logFile), 0o600, &bbolt.Options{NoFreelistSync: true})
	require.NoError(t, err)
	require.NoError(t, db.Close())
	require.True(t, hasOnlyAnUnusedLog(dir), mustChange)

	store, err := openBolt(filepath.Join(dir, logFile), false) // commits its buckets
	require.NoError(t, err)
	require.NoError(t, store.Close())
	require.False(t, hasOnlyAnUnusedLog(dir), mustChange)
}

func TestLibraryPanicsOnAConfigurationThatItCannotDecode(t *testing.T) {
	require.Panics(t, func() { raft.DecodeConfiguration([]byte{0xc1}) }, "the recover in readLog can go")
}

func TestLibraryKeepsItsTermUnderAKnownKey(t *testing.T) {
	db, _ := newBareBolt(t)
	config := raft.DefaultConfig()
	config.LocalID = "a"
	require.NoError(t, raft.BootstrapCluster(config, db, db, raft.NewInmemSnapshotStore(), nil, Configuration("a")))
	term, err := db.GetUint64([]byte(logstore.CurrentTermKey))
	require.NoError(t, err, "CurrentTermKey must change, and old folders must still open")
	require.EqualValues(t, 1, term)
}

// beginBareSnapshot returns Raft's store, with a snapshot of entry 7 in term 2 that is written and not yet closed.
func beginBareSnapshot(t *testing.T, dir string) (*raft.FileSnapshotStore, raft.SnapshotSink) {
	store, err := raft.NewFileSnapshotStoreWithLogger(dir, 1, hclog.NewNullLogger())
	require.NoError(t, err)
	_, addresses := raft.NewInmemTransport("")
	sink, err := store.Create(raft.SnapshotVersionMax, 7, 2, Configuration("a"), 1, addresses)
	require.NoError(t, err)
	require.NoError(t, fsm.New().View().Snapshot(sink))
	return store, sink
}

func TestLibraryLaysOutASnapshotAsSnapshotFilesExpects(t *testing.T) {
	dir := t.TempDir()
	_, sink := beginBareSnapshot(t, dir)
	require.FileExists(t, filepath.Join(dir, snapshotsDir, sink.ID()+snapshotUnfinished, snapshotState),
		"snapshotSink would sync the wrong path")
	require.NoError(t, sink.Close())

	const mustChange = "the names, the metadata or the checksum have changed: snapshotfiles.go must follow"
	var found Contents
	require.NoError(t, found.readSnapshot(dir, fsm.New()), mustChange)
	require.Equal(t, Contents{Last: EntryID{7, 2}, Members: Configuration("a").Servers}, found, mustChange)
}

func TestLibrarySkipsASnapshotThatItCannotRead(t *testing.T) {
	dir := t.TempDir()
	store, sink := beginBareSnapshot(t, dir)
	require.NoError(t, sink.Close())
	require.NoError(t, os.Truncate(filepath.Join(dir, snapshotsDir, sink.ID(), snapshotMeta), 10))
	list, err := store.List()
	require.NoError(t, err, "Raft now reports a damaged snapshot: readSnapshot may use its store")
	require.Empty(t, list)
}

func TestLibraryLeavesAnUnfinishedSnapshotForGood(t *testing.T) {
	dir := t.TempDir()
	_, crashed := beginBareSnapshot(t, dir)
	defer func() { require.NoError(t, crashed.Cancel()) }()
	store, err := raft.NewFileSnapshotStoreWithLogger(dir, 1, hclog.NewNullLogger())
	require.NoError(t, err)
	require.NoError(t, store.ReapSnapshots())
	require.DirExists(t, filepath.Join(dir, snapshotsDir, crashed.ID()+snapshotUnfinished),
		"Raft now deletes it: removeUnfinishedSnapshots can go")
}

func TestLibraryEncodesAnAddressAlikeInBothTransports(t *testing.T) {
	_, inMemory := raft.NewInmemTransport("")
	require.Equal(t, new(raft.NetworkTransport).EncodePeer("id", "address"), inMemory.EncodePeer("id", "address"),
		"Reseed must encode its snapshot's members otherwise")
}
