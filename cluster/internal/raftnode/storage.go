package raftnode

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"

	"github.com/quorlock/quorlock/cluster/internal/datadir"
	"github.com/quorlock/quorlock/cluster/internal/logstore"
	"github.com/quorlock/quorlock/cluster/internal/wait"
	"github.com/quorlock/quorlock/cluster/term"
)

// cachedEntries is how many entries stay in memory, and how many Raft reads at
// once for a follower that lags. Each can be a megabyte or more.
const cachedEntries = 32

// StorageConfig describes a node's data folder.
type StorageConfig struct {
	Dir         string
	Clock       func() term.Instant
	BeforeWrite func() error // see cluster.Faults
	Fail        func(error)  // stops the node
	Logger      hclog.Logger
}

// Storage is Raft's log, stable store and snapshots. It notes when batches arrive,
// for the fence. It stops the node at the first failed write, because after one
// nobody can say what the disk holds.
type Storage struct {
	*logstore.Store
	cfg       StorageConfig
	cache     *raft.LogCache // in front of Store, for all that concerns entries
	snapshots *datadir.Snapshots

	raft      atomic.Pointer[raft.Raft] // nil until it runs
	appending atomic.Pointer[asyncAppend]

	voteTerm   uint64        // given to SetUint64, and saved by the next Set; on Raft's main loop only
	writes     atomic.Int32  // in progress
	last       atomic.Uint64 // the index of the newest entry stored in this run
	grown      wait.Signal   // fired when last changes
	batchBytes atomic.Int64  // of the newest batch
	arrived    atomic.Int64  // a term.Instant
}

// OpenStorage checks and opens a data folder, or makes one.
func OpenStorage(ctx context.Context, cfg StorageConfig) (*Storage, error) {
	db, err := datadir.Open(cfg.Dir)
	if err != nil {
		return nil, err
	}
	s := &Storage{Store: db, cfg: cfg}
	s.noteArrival() // whatever the log holds may have come a moment ago
	if s.cache, err = raft.NewLogCache(cachedEntries, db); err == nil {
		s.snapshots, err = datadir.OpenSnapshots(cfg.Dir, libraryLog(ctx, cfg.Logger, "snapshots"))
	}
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	s.snapshots.BeforeWrite, s.snapshots.Saved = s.beforeSnapshot, s.dropSuperseded
	return s, nil
}

func (s *Storage) now() term.Instant { return s.cfg.Clock() }

func (s *Storage) noteArrival() { s.arrived.Store(int64(s.now())) }

func (s *Storage) write(do func() error) error {
	s.writes.Add(1)
	defer s.writes.Add(-1)
	err := s.cfg.BeforeWrite()
	if err == nil {
		err = do()
	}
	if err != nil {
		err = fmt.Errorf("cannot write to data folder %s: %w", s.cfg.Dir, err)
		s.cfg.Fail(err)
	}
	return err
}

func (s *Storage) StoreLog(entry *raft.Log) error { return s.StoreLogs([]*raft.Log{entry}) }

func (s *Storage) StoreLogs(entries []*raft.Log) error {
	for _, entry := range entries {
		if entry.Type == raft.LogCommand {
			s.noteArrival()
			s.batchBytes.Store(int64(len(entry.Data)))
		}
	}
	if err := s.waitDurable(); err != nil || s.appendAsync(entries) {
		return err
	}
	return s.append(entries)
}

func (s *Storage) append(entries []*raft.Log) error {
	err := s.write(func() error { return s.cache.StoreLogs(entries) })
	if err == nil {
		s.last.Store(entries[len(entries)-1].Index)
		s.grown.Fire()
	}
	return err
}

// dropSuperseded deletes the entries up to a snapshot's last, unless the log has
// that very entry. Raft would keep them. They may never have committed, and as
// leader it could send them (hashicorp/raft#697).
func (s *Storage) dropSuperseded(snapshot EntryID) error {
	first, err := s.FirstIndex()
	if err != nil || first == 0 || first > snapshot.Index {
		return err
	}
	var entry raft.Log
	switch err := s.GetLog(snapshot.Index, &entry); {
	case err == nil && entry.Term == snapshot.Term:
		return nil
	case err == nil, errors.Is(err, raft.ErrLogNotFound):
		return s.DeleteRange(first, snapshot.Index)
	default:
		return err
	}
}

func (s *Storage) GetLog(index uint64, entry *raft.Log) error {
	if w := s.appending.Load(); w != nil && index-w.entries[0].Index < uint64(len(w.entries)) {
		*entry = *w.entries[index-w.entries[0].Index]
		return nil
	}
	return s.cache.GetLog(index, entry)
}

func (s *Storage) DeleteRange(first, last uint64) error {
	if err := s.waitDurable(); err != nil {
		return err
	}
	return s.write(func() error { return s.cache.DeleteRange(first, last) })
}

func (s *Storage) Close() error {
	_ = s.waitDurable() // its failure has been reported
	return s.Store.Close()
}
