package logstore

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"sync"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
)

// Store is a raft.LogStore, and keeps the node's [Vote]. For other keys it is a raft.StableStore, through bolt alone.
type Store struct {
	raft.StableStore
	bolt *raftboltdb.BoltStore

	writing sync.Mutex
	journal *journal // nil if the store is only read
	flushed Vote     // bolt's
	failed  error    // after a failed write, nobody can say what the files hold

	mu     sync.RWMutex
	last   uint64      // the newest index, wherever it is
	recent []*raft.Log // in the journal only; they follow bolt's newest entry without a gap
	saved  Vote        // the newest on disk; changed under both mutexes
	term   uint64      // see SetTerm
}

// Read returns the log of db and the journal at path, and writes to neither.
// It reports whether db has ever had a journal.
func Read(db *raftboltdb.BoltStore, path string) (s *Store, journalled bool, err error) {
	s = &Store{StableStore: db, bolt: db}
	if s.last, err = db.LastIndex(); err != nil {
		return nil, false, err
	}
	if s.flushed, err = readVote(db); err != nil {
		return nil, false, err
	}
	s.saved, s.term = s.flushed, s.flushed.CurrentTerm
	salt, journalled, err := readSalt(db)
	if err != nil || !journalled {
		return s, false, err
	}
	filled, err := db.Get(filledKey)
	if err != nil && !errors.Is(err, raftboltdb.ErrKeyNotFound) {
		return nil, true, err
	}
	entries, err := readJournal(path, salt, bytes.Equal(filled, []byte{1}))
	for _, entry := range entries {
		switch vote, isVote := voteIn(entry); {
		case isVote:
			s.saved, s.term = vote, vote.CurrentTerm
		case entry.Index == s.last+1:
			s.last, s.recent = entry.Index, append(s.recent, entry)
		case entry.Index > s.last || len(s.recent) > 0:
			return nil, true, damaged("it has entry %d after %d", entry.Index, s.last)
		default: // the last run ended between a flush's two steps
		}
	}
	return s, true, err
}

// Open is Read for a store that will be written. It makes the journal if need be.
func Open(db *raftboltdb.BoltStore, path string) (*Store, error) {
	s, journalled, err := Read(db, path)
	if err != nil {
		return nil, err
	}
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	s.journal = &journal{file: file}
	// Always a new salt, so that no record follows one that a crash has torn.
	// A new file must be filled before bolt has a salt for it, and an old one only after bolt has its entries.
	first, second := s.journal.fill, s.flush
	if journalled {
		first, second = second, first
	}
	for _, step := range []func() error{first, second, func() error { return db.Set(filledKey, []byte{1}) }} {
		if err := step(); err != nil {
			return nil, errors.Join(err, file.Close())
		}
	}
	return s, nil
}

// flush moves the journal's entries and vote into bolt, and draws a new salt.
func (s *Store) flush() error {
	if err := s.flushVote(); err != nil {
		return err
	}
	if len(s.recent) > 0 {
		if err := s.bolt.StoreLogs(s.recent); err != nil {
			return err
		}
	}
	s.mu.Lock()
	s.recent = nil
	s.mu.Unlock()
	salt, err := newSalt(s.bolt)
	s.journal.salt, s.journal.used = salt, 0
	return err
}

func (s *Store) write(do func() error) error {
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.failed == nil {
		s.failed = do()
	}
	return s.failed
}

// direct changes bolt's entries. It empties the journal first, because its
// records could otherwise bring back entries that have been deleted or replaced.
func (s *Store) direct(do func() error) (err error) {
	if err = s.append(s.Vote(), nil); err == nil && s.journal.used > 0 {
		err = s.flush()
	}
	if err == nil {
		err = do()
	}
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.last, err = s.bolt.LastIndex()
	return err
}

// StoreLog implements raft.LogStore.
func (s *Store) StoreLog(entry *raft.Log) error { return s.StoreLogs([]*raft.Log{entry}) }

// StoreLogs returns once the entries are on disk. It keeps them, so they must not change.
func (s *Store) StoreLogs(entries []*raft.Log) error {
	return s.write(func() error {
		err := errUnfit
		if follow(entries, s.last) {
			err = s.append(s.Vote(), entries)
		}
		if errors.Is(err, errUnfit) {
			return s.direct(func() error { return s.bolt.StoreLogs(entries) })
		}
		return err
	})
}

var errUnfit = errors.New("the journal cannot take the record")

// append writes one record to the journal: the vote if it has changed, and the entries.
func (s *Store) append(vote Vote, entries []*raft.Log) error {
	record := entries
	if vote != s.saved {
		record = append([]*raft.Log{vote.entry()}, entries...)
	}
	if len(record) == 0 {
		return nil
	}
	if size := recordSize(record); size <= maxRecord && s.journal.used+size > journalSize {
		if err := s.flush(); err != nil {
			return err
		}
	}
	if !s.journal.prepare(record) {
		return errUnfit
	}
	if err := s.journal.append(); err != nil {
		return fmt.Errorf("journal: %w", err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.saved, s.last, s.recent = vote, s.last+uint64(len(entries)), append(s.recent, entries...)
	return nil
}

func follow(entries []*raft.Log, last uint64) bool {
	for i, entry := range entries {
		if entry.Index != last+1+uint64(i) {
			return false
		}
	}
	return true
}

// DeleteRange implements raft.LogStore.
func (s *Store) DeleteRange(first, last uint64) error {
	return s.write(func() error {
		return s.direct(func() error { return s.bolt.DeleteRange(first, last) })
	})
}

// GetLog implements raft.LogStore.
func (s *Store) GetLog(index uint64, entry *raft.Log) error {
	s.mu.RLock()
	recent := s.recent
	s.mu.RUnlock()
	if len(recent) > 0 && index-recent[0].Index < uint64(len(recent)) {
		*entry = *recent[index-recent[0].Index]
		return nil
	}
	return s.bolt.GetLog(index, entry)
}

// FirstIndex implements raft.LogStore.
func (s *Store) FirstIndex() (uint64, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	first, err := s.bolt.FirstIndex()
	if first == 0 && len(s.recent) > 0 {
		first = s.recent[0].Index
	}
	return first, err
}

// LastIndex implements raft.LogStore.
func (s *Store) LastIndex() (uint64, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.last, nil
}

var errClosed = errors.New("the log is closed")

// Close leaves every entry in bolt, where damage cannot pass for a torn write.
func (s *Store) Close() (err error) {
	s.writing.Lock()
	defer s.writing.Unlock()
	if s.journal != nil {
		if s.failed == nil && s.journal.used > 0 {
			err = s.flush()
		}
		if s.failed == nil && err == nil {
			err = s.bolt.Set(filledKey, []byte{0})
		}
		err = errors.Join(err, s.journal.file.Close())
	}
	s.journal, s.failed = nil, errClosed
	return errors.Join(err, s.bolt.Close())
}
