package cluster

import (
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"sync/atomic"

	"github.com/hashicorp/raft"

	"github.com/quorlock/quorlock/cluster/internal/fsync"
	"github.com/quorlock/quorlock/fsm"
)

// machine adapts fsm.State to Raft.
type machine struct {
	node    *Node
	state   *fsm.State
	applied broadcast
	broken  error // once set, nothing more is applied or snapshotted

	logBytes, logEntries atomic.Int64 // applied since the last snapshot
}

// outcome is what a leader learns of its own batch.
type outcome struct {
	raftTerm uint64
	err      error
}

func (m *machine) Apply(entry *raft.Log) any {
	if m.broken != nil {
		return outcome{err: m.broken}
	}
	err := m.state.Apply(entry.Data)
	if err != nil && !errors.Is(err, fsm.ErrRefused) {
		// To skip an entry would be to disagree with the other nodes for good.
		m.broken = fmt.Errorf("cannot apply log entry %d: %w", entry.Index, err)
		m.node.fail(m.broken)
	}
	m.logBytes.Add(int64(len(entry.Data)))
	m.logEntries.Add(1)
	m.applied.fire()
	return outcome{entry.Term, err}
}

func (m *machine) Snapshot() (raft.FSMSnapshot, error) {
	return snapshot{m.state.View(), m.node.cfg.DataDir, m.node.cfg.Faults.BeforeWrite}, m.broken
}

func (m *machine) Restore(from io.ReadCloser) error {
	m.node.store.noteArrival()
	defer m.applied.fire()
	return m.state.Restore(from)
}

type snapshot struct {
	view        *fsm.View
	dir         string
	beforeWrite func() error
}

func (s snapshot) Persist(to raft.SnapshotSink) error {
	err := s.beforeWrite()
	if err == nil {
		err = s.view.Snapshot(&steadyWriter{to: to, path: filepath.Join(s.dir, snapshotsDir, to.ID()+snapshotUnfinished, snapshotState)})
	}
	if err != nil {
		return errors.Join(err, to.Cancel())
	}
	return to.Close()
}

func (snapshot) Release() {}

// steadyWriter syncs a snapshot as it goes. One sync of the whole, which is
// what Raft would do, holds up the log's own syncs for as long as it takes.
type steadyWriter struct {
	to       io.Writer
	path     string // of the file behind to
	unsynced int
}

func (w *steadyWriter) Write(p []byte) (int, error) {
	if w.unsynced += len(p); w.unsynced >= 2<<20 {
		w.unsynced = 0
		if err := fsync.Path(w.path); err != nil {
			return 0, err
		}
	}
	return w.to.Write(p)
}
