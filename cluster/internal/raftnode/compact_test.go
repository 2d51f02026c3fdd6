package raftnode

import (
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/fsm"
	"github.com/quorlock/quorlock/locks"
)

const testSnapshotBytes = 64 << 10

// compacting is a leader with the real FSM and compaction.
type compacting struct {
	*bareRaft
	state *fsm.State
}

func withCompaction(t *testing.T, test func(*testing.T, compacting)) {
	withBareRaft(t, func(t *testing.T, r *bareRaft) {
		n := &Node{
			ctx: t.Context(), fsm: &fsmAdapter{state: fsm.New()},
			cfg: Config{SnapshotBytes: testSnapshotBytes, Logger: hclog.NewNullLogger()},
		}
		r.fsm = n.fsm
		r.lead()
		n.raft = r.Raft
		go n.compact()
		test(t, compacting{r, n.State()})
	})
}

// nextBatch returns one that replaces a single value with another of the given size.
func nextBatch(state *fsm.State, size int) ([]byte, fsm.Position) {
	after := state.Summary().Position
	batch := fsm.Batch{
		Head: fsm.Head{Position: fsm.Position{Epoch: 1, Seq: after.Seq + 1}}, After: after,
		Put: []locks.Record{&locks.ValueRecord{Name: "k", Version: 1, Data: strings.Repeat("x", size)}},
	}
	return batch.Encode(), batch.Position
}

// snapshotsAfter commits batches, and reports whether a snapshot of them follows.
func (c compacting) snapshotsAfter(batches, size int) bool {
	for range batches {
		batch, _ := nextBatch(c.state, size)
		applied := c.Apply(batch, 0)
		require.NoError(c.t, applied.Error())
		require.NoError(c.t, applied.Response().(applyResult).err)
	}
	time.Sleep(snapshotPoll)
	synctest.Wait()
	return c.Stats()["last_snapshot_index"] == strconv.FormatUint(c.LastIndex(), 10)
}

func (c compacting) entriesKept() int {
	first, err := c.store.FirstIndex()
	require.NoError(c.t, err)
	return int(c.LastIndex() - first + 1)
}

func TestASnapshotIsTakenByBytesAndLeavesAboutAsMuchLog(t *testing.T) {
	withCompaction(t, func(t *testing.T, c compacting) {
		const size = 512 - entryOverhead // and a little for the batch itself
		require.False(t, c.snapshotsAfter(100, size))
		require.True(t, c.snapshotsAfter(300, size))
		require.InEpsilon(t, testSnapshotBytes/512, c.entriesKept(), 0.1)
		require.False(t, c.snapshotsAfter(100, size), "the count starts again")

		require.True(t, c.snapshotsAfter(100, testSnapshotBytes/2))
		require.Equal(t, minTrailing, c.entriesKept())
	})
}

func TestTinyEntriesCountForWhatTheyCostOnDisk(t *testing.T) {
	withCompaction(t, func(t *testing.T, c compacting) {
		require.True(t, c.snapshotsAfter(testSnapshotBytes/entryOverhead, 0))
	})
}

func TestALargeStateIsSnapshottedOnlyAfterAsMuchLogOrWhenItShrinks(t *testing.T) {
	withCompaction(t, func(t *testing.T, c compacting) {
		const large = 10 * testSnapshotBytes
		require.True(t, c.snapshotsAfter(1, large))
		for range 2 * testSnapshotBytes / entryOverhead { // these leave the value alone
			after := c.state.Summary().Position
			empty := fsm.Batch{Head: fsm.Head{Position: fsm.Position{Epoch: 1, Seq: after.Seq + 1}}, After: after}
			require.NoError(t, c.Apply(empty.Encode(), 0).Error())
		}
		require.False(t, c.snapshotsAfter(0, 0))
		require.True(t, c.snapshotsAfter(1, large))
		require.True(t, c.snapshotsAfter(1, 10), "the large snapshot stays on disk")
		require.False(t, c.snapshotsAfter(1, 1))
	})
}
