package cluster

import (
	"bytes"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/internal/recovery"
	"github.com/quorlock/quorlock/fsm"
	"github.com/quorlock/quorlock/locks"
)

func TestRecoverCanBeRunAgain(t *testing.T) {
	t.Parallel()
	state, dir := fsm.New(), t.TempDir()
	batch := fsm.Batch{Head: fsm.Head{Position: fsm.Position{Epoch: 1, Seq: 1}}, Put: []locks.Record{&locks.ValueRecord{Name: "k"}}}
	require.NoError(t, state.Apply(batch.Encode()))
	var backup bytes.Buffer
	require.NoError(t, recovery.WriteBackup(&backup, recovery.Header{Cluster: "old"}, state.View()))
	_, err := Restore(&backup, "n1", Rescue{DataDir: dir})
	require.NoError(t, err)

	first, err := Recover(Rescue{DataDir: dir, Wait: time.Hour})
	require.NoError(t, err)
	require.Equal(t, 1, first.Kept)
	again, err := Recover(Rescue{DataDir: dir})
	require.NoError(t, err)
	require.Equal(t, []any{1, time.Hour, first.Cluster}, []any{again.Kept, again.Wait, again.OldCluster})
	require.Greater(t, again.Floor, first.Floor)
	require.NotEqual(t, first.Cluster, again.Cluster)
}
