package cluster

import (
	"errors"
	"fmt"
	"io"
	"sync/atomic"

	"github.com/hashicorp/raft"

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

func (m *machine) Snapshot() (raft.FSMSnapshot, error) { return snapshot{m.state.View()}, m.broken }

// Restore stops the node if it fails: the snapshot has by then replaced the log.
func (m *machine) Restore(from io.ReadCloser) error {
	m.node.store.noteArrival()
	defer m.applied.fire()
	err := m.state.Restore(from)
	if err != nil {
		m.node.fail(fmt.Errorf("cannot load a snapshot: %w", err))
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
