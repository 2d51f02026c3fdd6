package datadir

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/hashicorp/raft"
	"github.com/stretchr/testify/require"
	"go.etcd.io/bbolt"

	"github.com/quorlock/quorlock/fsm"
)

// A full disk cuts bolt's first write short.
func TestAFirstStartThatWasCutShortBeginsAgain(t *testing.T) {
	t.Parallel()
	page := int64(os.Getpagesize())
	for _, size := range []int64{0, 100, page, 2 * page, 3 * page} {
		dir := t.TempDir()
		path := filepath.Join(dir, logFile)
		db, err := bbolt.Open(path, 0o600, nil)
		require.NoError(t, err)
		require.NoError(t, db.Close())
		require.NoError(t, os.Truncate(path, size))
		log, err := Open(dir)
		require.NoError(t, err)
		require.NoError(t, log.StoreLog(&raft.Log{Index: 1, Term: 1}))
		require.NoError(t, log.Close())
	}
}

func TestAUsedLogThatIsCutShortIsNotTakenForANewOne(t *testing.T) {
	t.Parallel()
	for _, remaining := range []string{formatFile, journalFile, snapshotsDir} {
		dir, _ := usedFolder(t)
		require.NoError(t, os.Truncate(filepath.Join(dir, logFile), int64(2*os.Getpagesize())))
		for _, name := range []string{formatFile, journalFile, snapshotsDir} {
			if name != remaining {
				require.NoError(t, os.RemoveAll(filepath.Join(dir, name)))
			}
		}
		_, err := Open(dir)
		require.ErrorIs(t, err, fsm.ErrDamaged, remaining)
	}
}
