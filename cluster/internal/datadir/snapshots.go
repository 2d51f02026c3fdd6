package datadir

import (
	"errors"
	"path/filepath"
	"sync/atomic"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"

	"github.com/quorlock/quorlock/cluster/internal/fsync"
)

// snapshotSyncBytes is how much of a snapshot is written between syncs. One
// sync of the whole, as Raft would do it, holds up the log's own for as long.
const snapshotSyncBytes = 2 << 20

// EntryID names a log entry.
type EntryID struct{ Index, Term uint64 }

// Snapshots is Raft's file store, with the syncs that it lacks. It serves
// for the node's own snapshots and for those that a leader sends.
type Snapshots struct {
	*raft.FileSnapshotStore
	dir  string
	sync func(path string) error

	// BeforeWrite runs before a snapshot is completed.
	BeforeWrite func() error
	// Saved is called once a snapshot is on disk, before Raft makes use of it.
	Saved func(EntryID) error
	last  atomic.Pointer[EntryID]
}

// OpenSnapshots opens the snapshots of a folder that [Open] has checked.
func OpenSnapshots(dataDir string, log hclog.Logger) (*Snapshots, error) {
	return openSnapshots(dataDir, log, fsync.Path)
}

func openSnapshots(dataDir string, log hclog.Logger, sync func(path string) error) (*Snapshots, error) {
	files, err := raft.NewFileSnapshotStoreWithLogger(dataDir, 1, log)
	if err != nil {
		return nil, err
	}
	found, err := newestSnapshot(dataDir)
	if err != nil {
		return nil, err
	}
	s := &Snapshots{
		FileSnapshotStore: files, dir: filepath.Join(dataDir, snapshotsDir), sync: sync,
		BeforeWrite: func() error { return nil }, Saved: func(EntryID) error { return nil },
	}
	s.last.Store(&EntryID{found.index, found.term})
	return s, sync(dataDir) // Raft may just have made its folder there
}

// Newest returns the last entry that a snapshot covers, or zero.
func (s *Snapshots) Newest() EntryID { return *s.last.Load() }

// Create implements raft.SnapshotStore.
func (s *Snapshots) Create(version raft.SnapshotVersion, index, term uint64,
	members raft.Configuration, membersIndex uint64, addresses raft.Transport,
) (raft.SnapshotSink, error) {
	sink, err := s.FileSnapshotStore.Create(version, index, term, members, membersIndex, addresses)
	if err != nil {
		return nil, err
	}
	dir := filepath.Join(s.dir, sink.ID()+snapshotUnfinished)
	return &snapshotSink{SnapshotSink: sink, store: s, covers: EntryID{index, term}, dir: dir}, nil
}

type snapshotSink struct {
	raft.SnapshotSink
	store    *Snapshots
	covers   EntryID
	dir      string
	unsynced int
	closed   bool
}

func (s *snapshotSink) Write(p []byte) (int, error) {
	s.unsynced += len(p)
	if s.unsynced >= snapshotSyncBytes {
		s.unsynced = 0
		if err := fsync.Path(filepath.Join(s.dir, snapshotState)); err != nil {
			return 0, err
		}
	}
	return s.SnapshotSink.Write(p)
}

// Close syncs the snapshot's own folder, which names its files. Raft syncs only
// the files and the folder above, and then deletes the last snapshot and the log.
func (s *snapshotSink) Close() error {
	if s.closed {
		return nil
	}
	s.closed = true
	err := s.store.BeforeWrite()
	if err == nil {
		err = s.store.sync(s.dir)
	}
	if err != nil {
		return errors.Join(err, s.Cancel())
	}
	if err := s.SnapshotSink.Close(); err != nil {
		return err
	}
	// The node's own snapshot may end after a later one that the leader has sent.
	for last := s.store.last.Load(); last.Index < s.covers.Index; last = s.store.last.Load() {
		if s.store.last.CompareAndSwap(last, &s.covers) {
			return s.store.Saved(s.covers)
		}
	}
	return nil
}
