package raftnode

import (
	"errors"

	"github.com/hashicorp/raft"

	"github.com/quorlock/quorlock/cluster/internal/wait"
)

const (
	entryOverhead = 128 // what bolt spends on an entry beside its data
	// The bounds on the entries that are kept from before a snapshot.
	minTrailing = 32
	maxTrailing = 8192
)

// compact takes snapshots by bytes. Raft would count entries, and a batch can
// be forty bytes or several megabytes.
func (n *Node) compact() {
	lastSize := 0
	for wait.Sleep(n.ctx, snapshotPoll, nil) {
		entries := n.fsm.logEntries.Load()
		data := n.fsm.logBytes.Load()
		logged, size := int(data+entries*entryOverhead), n.fsm.state.Summary().Bytes
		// A state that has shrunk a lot gets a new snapshot too, which frees the disk of the large one.
		shrunk := lastSize > 4*size+n.cfg.SnapshotBytes/8
		if entries == 0 || (logged < max(n.cfg.SnapshotBytes, size) && !shrunk) {
			continue
		}
		// About as much log stays as triggers a snapshot, for followers that lag.
		settings := n.raft.ReloadableConfig()
		settings.TrailingLogs = uint64(min(max(int(entries)*n.cfg.SnapshotBytes/logged, minTrailing), maxTrailing))
		err := n.raft.ReloadConfig(settings)
		if err == nil {
			err = await(n.ctx, n.raft.Snapshot)
		}
		if err != nil && !errors.Is(err, raft.ErrNothingNewToSnapshot) {
			if n.ctx.Err() == nil {
				n.cfg.Logger.Warn("cannot take a snapshot", "error", err)
			}
			wait.Sleep(n.ctx, snapshotRetry, nil)
			continue
		}
		n.fsm.logEntries.Add(-entries)
		n.fsm.logBytes.Add(-data)
		lastSize = size
	}
}
