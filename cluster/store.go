package cluster

import (
	"bytes"
	"errors"
	"fmt"
	"runtime"
	"sync/atomic"

	"github.com/hashicorp/raft"

	"github.com/quorlock/quorlock/cluster/internal/logstore"
	"github.com/quorlock/quorlock/cluster/term"
)

// cachedEntries is how many entries stay in memory, and how many Raft reads at
// once for a follower that lags. Each can be a megabyte or more.
const cachedEntries = 32

// store is the log, watched. It notes when batches arrive, for the fence, and
// stops the node at the first failed write: after one, nobody can say what
// the disk holds.
type store struct {
	*logstore.Store
	cache *raft.LogCache // in front of it, for all that concerns entries
	node  *Node

	overlapped atomic.Pointer[overlapped]

	voteTerm   uint64        // given to SetUint64, and saved by the next Set; on Raft's main loop only
	writes     atomic.Int32  // in progress
	last       atomic.Uint64 // the index of the newest entry stored in this run
	grown      broadcast
	batchBytes atomic.Int64 // of the newest batch
	arrived    atomic.Int64 // a term.Instant
}

// noteArrival is called when a batch or a snapshot reaches this node, and at start.
func (s *store) noteArrival() { s.arrived.Store(int64(s.node.now())) }

func (s *store) lastArrival() term.Instant { return term.Instant(s.arrived.Load()) }

func (s *store) write(do func() error) error {
	s.writes.Add(1)
	defer s.writes.Add(-1)
	err := s.node.cfg.Faults.BeforeWrite()
	if err == nil {
		err = do()
	}
	if err != nil {
		err = fmt.Errorf("cannot write to data folder %s: %w", s.node.cfg.DataDir, err)
		s.node.fail(err)
	}
	return err
}

func (s *store) StoreLog(entry *raft.Log) error { return s.StoreLogs([]*raft.Log{entry}) }

func (s *store) StoreLogs(entries []*raft.Log) error {
	for _, entry := range entries {
		if entry.Type == raft.LogCommand {
			s.noteArrival()
			s.batchBytes.Store(int64(len(entry.Data)))
		}
	}
	if err := s.settle(); err != nil || s.overlap(entries) {
		return err
	}
	return s.append(entries)
}

func (s *store) append(entries []*raft.Log) error {
	err := s.write(func() error { return s.cache.StoreLogs(entries) })
	if err == nil {
		s.last.Store(entries[len(entries)-1].Index)
		s.grown.fire()
	}
	return err
}

// dropSuperseded deletes the entries up to a snapshot's last, unless the log has
// that very entry. Raft would keep them. They may never have committed, and as
// leader it could send them.
func (s *store) dropSuperseded(snapshot entryID) error {
	first, err := s.FirstIndex()
	if err != nil || first == 0 || first > snapshot.index {
		return err
	}
	var entry raft.Log
	switch err := s.GetLog(snapshot.index, &entry); {
	case err == nil && entry.Term == snapshot.term:
		return nil
	case err == nil, errors.Is(err, raft.ErrLogNotFound):
		return s.DeleteRange(first, snapshot.index)
	default:
		return err
	}
}

func (s *store) GetLog(index uint64, entry *raft.Log) error {
	if w := s.overlapped.Load(); w != nil && w.entry.Index == index {
		*entry = *w.entry
		return nil
	}
	return s.cache.GetLog(index, entry)
}

func (s *store) DeleteRange(first, last uint64) error {
	if err := s.settle(); err != nil {
		return err
	}
	return s.write(func() error { return s.cache.DeleteRange(first, last) })
}

func (s *store) Close() error {
	_ = s.settle() // its failure has been reported
	return s.Store.Close()
}

// Raft saves a vote in two writes, the term first. A crash between them would
// give the new term's vote to the last candidate, whose log is then not checked
// (hashicorp/raft#661). Here the term goes second. Half a vote then names a term
// that is already over, because Raft has saved its current term before either.
var (
	voteTermKey      = []byte("LastVoteTerm")
	voteCandidateKey = []byte("LastVoteCand")
)

func (s *store) Set(key, value []byte) error {
	err := s.write(func() error { return s.Store.Set(key, value) })
	if err == nil && bytes.Equal(key, voteCandidateKey) {
		err = s.write(func() error { return s.Store.SetUint64(voteTermKey, s.voteTerm) })
	}
	return err
}

// SetUint64 saves Raft's term. Raft answers a failure of that with a panic,
// which would take down a program that embeds the node, so once Raft runs its
// goroutine ends here instead. The node is stopping in any case.
func (s *store) SetUint64(key []byte, value uint64) error {
	if bytes.Equal(key, voteTermKey) {
		s.voteTerm = value
		return nil
	}
	err := s.write(func() error { return s.Store.SetUint64(key, value) })
	if err != nil && s.node.running.Load() {
		runtime.Goexit()
	}
	return err
}
