// Package datadir owns the data folder's format: it opens, checks and rewrites a
// folder. All that relies on the file layouts of bolt and of hashicorp/raft is here.
package datadir

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/quorlock/quorlock/cluster/internal/fsync"
	"github.com/quorlock/quorlock/cluster/internal/logstore"
	"github.com/quorlock/quorlock/fsm"
)

// What a data folder holds. They are made in the order log, journal, format,
// identity, so a folder that lacks the format file is new only if it has no identity.
const (
	formatFile   = "FORMAT"
	logFile      = "raft.db"
	journalFile  = "raft.journal"
	snapshotsDir = "snapshots" // named by Raft

	folderFormat = 3 // format 1 has no journal, and format 2 no vote in it
	formatText   = "quorlock data folder, format %d\n"
)

// boltLockWait is how long another process may take to let go of the folder.
const boltLockWait = 200 * time.Millisecond

// ErrInUse means that a node runs on the folder.
var ErrInUse = errors.New("another process is using it")

func damaged(format string, args ...any) error {
	return fmt.Errorf("%w: %s", fsm.ErrDamaged, fmt.Sprintf(format, args...))
}

// Open checks a data folder, or makes one, and opens its log. bolt's
// file lock keeps any second process out. A folder that fails is left untouched.
func Open(dir string) (*logstore.Store, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	found, err := Inspect(dir, nil)
	if err == nil && found.unfinished {
		err = os.Truncate(filepath.Join(dir, logFile), 0) // bolt makes an empty file anew
	}
	if err != nil {
		return nil, err
	}
	bolt, err := openBolt(filepath.Join(dir, logFile), false)
	if err != nil {
		return nil, err
	}
	db, err := logstore.Open(bolt, filepath.Join(dir, journalFile))
	if err != nil {
		return nil, errors.Join(err, bolt.Close())
	}
	if found.format < folderFormat { // before the journal has anything that an older version would miss
		err = writeFormat(dir)
	}
	if err = errors.Join(err, removeUnfinishedSnapshots(dir)); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return db, nil
}

// readFormat returns zero if there is no format file.
func readFormat(dir string) (format int, err error) {
	text, err := os.ReadFile(filepath.Join(dir, formatFile))
	if errors.Is(err, fs.ErrNotExist) {
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	if _, err := fmt.Sscanf(string(text), formatText, &format); err != nil || format < 1 {
		return 0, damaged("%s is not readable", formatFile)
	}
	if format > folderFormat {
		return 0, fmt.Errorf("%w: the folder has format %d, and this version reads up to %d", fsm.ErrNewerFormat, format, folderFormat)
	}
	return format, nil
}

func writeFormat(dir string) error {
	temp := filepath.Join(dir, formatFile+".new")
	if err := os.WriteFile(temp, fmt.Appendf(nil, formatText, folderFormat), 0o600); err != nil {
		return err
	}
	if err := errors.Join(fsync.Path(temp), fsync.Path(dir)); err != nil {
		return err
	}
	if err := errors.Join(os.Rename(temp, filepath.Join(dir, formatFile)), fsync.Path(dir)); err != nil {
		return err
	}
	// A parent that this user cannot read did not get the folder from this process.
	if err := fsync.Path(filepath.Join(dir, "..")); !errors.Is(err, fs.ErrPermission) {
		return err
	}
	return nil
}

func openBolt(path string, readOnly bool) (*raftboltdb.BoltStore, error) {
	db, err := raftboltdb.New(raftboltdb.Options{
		Path:                    path,
		MsgpackUseNewTimeFormat: true,
		BoltOptions: &bbolt.Options{
			ReadOnly: readOnly,
			Timeout:  boltLockWait,
			// A freelist on disk is rewritten by every commit, and is long after a burst.
			NoFreelistSync: true,
			FreelistType:   bbolt.FreelistMapType,
		},
	})
	var pathError *fs.PathError
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return nil, ErrInUse
	case err != nil && readOnly && !errors.As(err, &pathError):
		return nil, damaged("%s: %v", logFile, err)
	}
	return db, err
}

// Explain adds the folder and the way out to an error.
func Explain(dir string, err error) error {
	if errors.Is(err, fsm.ErrDamaged) {
		return fmt.Errorf("data folder %s: %w; if the other nodes are healthy, empty the folder and start this one again to rejoin them", dir, err)
	}
	return fmt.Errorf("data folder %s: %w", dir, err)
}
