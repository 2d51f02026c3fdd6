package raftnode

import (
	"errors"
	"fmt"
	"io"
	"sync/atomic"

	"github.com/hashicorp/raft"

	"github.com/quorlock/quorlock/cluster/internal/wait"
	"github.com/quorlock/quorlock/fsm"
)

// fsmAdapter adapts fsm.State to Raft.
type fsmAdapter struct {
	storage *Storage
	state   *fsm.State
	index   atomic.Uint64 // of the last batch that was applied or refused
	applied wait.Signal
	broken  error // once set, nothing more is applied or snapshotted

	logBytes, logEntries atomic.Int64 // applied since the last snapshot
}

// applyResult is what a leader learns of its own batch.
type applyResult struct {
	raftTerm uint64
	err      error
}

func (m *fsmAdapter) Apply(entry *raft.Log) any {
	if m.broken != nil {
		return applyResult{err: m.broken}
	}
	err := m.state.Apply(entry.Data)
	if err != nil && !errors.Is(err, fsm.ErrRefused) {
		// To skip an entry would be to disagree with the other nodes for good.
		m.broken = fmt.Errorf("cannot apply log entry %d: %w", entry.Index, err)
		m.storage.cfg.Fail(m.broken)
	}
	m.logBytes.Add(int64(len(entry.Data)))
	m.logEntries.Add(1)
	m.index.Store(entry.Index)
	m.applied.Fire()
	return applyResult{entry.Term, err}
}

func (m *fsmAdapter) Snapshot() (raft.FSMSnapshot, error) { return snapshot{m.state.View()}, m.broken }

// Restore stops the node if it fails: the snapshot has by then replaced the log.
func (m *fsmAdapter) Restore(from io.ReadCloser) error {
	m.storage.noteArrival()
	defer m.applied.Fire()
	err := m.state.Restore(from)
	if err != nil {
		m.storage.cfg.Fail(fmt.Errorf("cannot load a snapshot: %w", err))
	}
	return err
}

type snapshot struct{ view *fsm.View }

func (s snapshot) Persist(to raft.SnapshotSink) error {
	if err := s.view.Snapshot(to); err != nil {
		return errors.Join(err, to.Cancel())
	}
	return to.Close()
}

func (snapshot) Release() {}
