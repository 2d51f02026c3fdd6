package datadir

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/hashicorp/raft"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/fsm"
	"github.com/quorlock/quorlock/locks"
)

// seededFolder makes a folder that has a snapshot and no log.
func seededFolder(t testing.TB) string {
	dir, state := t.TempDir(), fsm.New()
	require.NoError(t, state.Apply((&fsm.Batch{Head: fsm.Head{Position: fsm.Position{Epoch: 1, Seq: 1}}}).Encode()))
	require.NoError(t, Reseed(dir, Contents{}, identity.Record{ID: "n1/x", Cluster: "c", Admitted: true}, state.View()))
	return dir
}

// usedFolder makes a folder whose log has branch and overflow pages, and has
// been cut at both ends as Raft does. It returns the digest of its state.
func usedFolder(t testing.TB) (dir string, digest uint64) {
	dir = seededFolder(t)
	state := fsm.New()
	found, err := Inspect(dir, state)
	require.NoError(t, err)
	db, err := Open(dir)
	require.NoError(t, err)
	var entries []*raft.Log
	for i := range uint64(100) {
		b := fsm.Batch{Head: state.Summary().Head, After: state.Summary().Position}
		b.Position.Seq++
		b.Put = []locks.Record{&locks.ValueRecord{Name: fmt.Sprint(i), Data: strings.Repeat("x", int(i%33/32*5000+i))}}
		require.NoError(t, state.Apply(b.Encode()))
		entries = append(entries, &raft.Log{Index: found.Last.Index + 1 + i, Term: found.Last.Term, Data: b.Encode()})
	}
	require.NoError(t, db.StoreLogs(append(entries, &raft.Log{Index: found.Last.Index}, &raft.Log{Index: found.Last.Index + 101})))
	require.NoError(t, db.DeleteRange(0, found.Last.Index))
	require.NoError(t, db.DeleteRange(found.Last.Index+101, found.Last.Index+101))
	require.NoError(t, db.Close())
	return dir, state.Summary().Digest
}

// A flip may land in free space. Otherwise it must be noticed, and must never
// panic, fault or hang.
func TestAFlippedBitIsRefusedOrHarmless(t *testing.T) {
	if testing.Short() {
		t.Skip("reads a folder hundreds of times")
	}
	t.Parallel()
	dir, digest := usedFolder(t)
	path := filepath.Join(dir, logFile)
	good, err := os.ReadFile(path)
	require.NoError(t, err)
	good = good[:len(bytes.TrimRight(good, "\x00"))/os.Getpagesize()*os.Getpagesize()+2*os.Getpagesize()]
	random, refused := rand.New(rand.NewPCG(1, 2)), 0
	for round := range 400 {
		at := random.IntN(len(good))
		if round%2 == 0 { // where the pages' headers and elements are
			at = at - at%os.Getpagesize() + random.IntN(96)
		}
		bad := bytes.Clone(good)
		bad[at] ^= 1 << random.IntN(8)
		require.NoError(t, os.WriteFile(path, bad, 0o600))
		state := fsm.New()
		if _, err := Inspect(dir, state); err != nil {
			require.ErrorIs(t, err, fsm.ErrDamaged, "byte %d", at)
			refused++
			continue
		}
		require.Equal(t, digest, state.Summary().Digest, "byte %d", at)
		if round%10 == 0 { // opening for writing walks the pages in bolt's own way
			db, err := Open(dir)
			require.NoError(t, err)
			require.NoError(t, db.Close())
		}
	}
	require.Greater(t, refused, 50)
	require.Less(t, refused, 400)
}

func TestAMissingSnapshotIsDamage(t *testing.T) {
	withLog, _ := usedFolder(t)
	withoutLog := seededFolder(t)
	for dir, want := range map[string]string{withLog: "neither raft.db nor a snapshot", withoutLog: "its snapshot is missing"} {
		require.NoError(t, os.RemoveAll(filepath.Join(dir, snapshotsDir)))
		_, err := Open(dir)
		require.ErrorContains(t, err, want)
	}
}

func TestWhatACrashLeavesIsNotDamage(t *testing.T) {
	dir, _ := usedFolder(t)
	unfinished := filepath.Join(dir, snapshotsDir, "9-999-1"+snapshotUnfinished)
	require.NoError(t, os.Mkdir(unfinished, 0o700))
	require.NoError(t, os.Mkdir(filepath.Join(dir, snapshotsDir, "1-0-1"), 0o700)) // half deleted
	db, err := Open(dir)
	require.NoError(t, err)
	require.NoError(t, db.Close())
	require.NoDirExists(t, unfinished)

	// A first run that ended before it had an identity.
	dir = t.TempDir()
	for range 2 {
		db, err = Open(dir)
		require.NoError(t, err)
		require.NoError(t, db.Close())
		require.NoError(t, os.Remove(filepath.Join(dir, formatFile)))
	}
}

func FuzzCheckBolt(f *testing.F) {
	dir, _ := usedFolder(f)
	good, err := os.ReadFile(filepath.Join(dir, logFile))
	require.NoError(f, err)
	f.Add(uint32(2*os.Getpagesize()), []byte{1, 2, 3})
	f.Fuzz(func(_ *testing.T, at uint32, patch []byte) {
		bad := bytes.Clone(good)
		copy(bad[int(at)%len(bad):], patch)
		_, _ = checkBolt(bytes.NewReader(bad), int64(len(bad))) // it must only not panic
	})
}
