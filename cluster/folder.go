package cluster

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime/debug"
	"time"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/quorlock/quorlock/fsm"
)

// A data folder holds these two files and Raft's snapshots folder.
const (
	formatFile = "FORMAT"
	logFile    = "raft.db"

	folderFormat = 1
	formatText   = "quorlock data folder, format %d\n"
)

// openFolder checks a data folder, or makes one, and opens its log. bolt's
// file lock keeps any second process out.
func openFolder(dir string) (*raftboltdb.BoltStore, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	used, err := readFormat(dir)
	if err != nil {
		return nil, err
	}
	path := filepath.Join(dir, logFile)
	if info, err := os.Stat(path); err == nil && info.Size() > 0 {
		if err := verifyLog(path); err != nil {
			return nil, err
		}
	} else if used {
		return nil, fmt.Errorf("%w: %s is missing or empty", fsm.ErrDamaged, logFile)
	}
	db, err := openLog(path, false)
	if err == nil && !used {
		if err = writeFormat(dir); err != nil {
			_ = db.Close()
		}
	}
	return db, err
}

func readFormat(dir string) (exists bool, err error) {
	text, err := os.ReadFile(filepath.Join(dir, formatFile))
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	var format int
	if _, err := fmt.Sscanf(string(text), formatText, &format); err != nil {
		return true, fmt.Errorf("%w: %s is not readable", fsm.ErrDamaged, formatFile)
	}
	if format != folderFormat {
		return true, fmt.Errorf("%w: the folder has format %d", fsm.ErrNewerFormat, format)
	}
	return true, nil
}

func writeFormat(dir string) error {
	temp := filepath.Join(dir, formatFile+".new")
	if err := os.WriteFile(temp, fmt.Appendf(nil, formatText, folderFormat), 0o600); err != nil {
		return err
	}
	if err := syncPath(temp); err != nil {
		return err
	}
	return errors.Join(os.Rename(temp, filepath.Join(dir, formatFile)), syncPath(dir), syncPath(filepath.Dir(dir)))
}

func syncPath(path string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

func openLog(path string, readOnly bool) (*raftboltdb.BoltStore, error) {
	db, err := raftboltdb.New(raftboltdb.Options{
		Path:                    path,
		MsgpackUseNewTimeFormat: true,
		BoltOptions: &bbolt.Options{
			ReadOnly: readOnly,
			Timeout:  200 * time.Millisecond,
			// A freelist on disk is rewritten by every commit, and is long after a burst.
			NoFreelistSync: true,
			FreelistType:   bbolt.FreelistMapType,
		},
	})
	var pathError *fs.PathError
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return nil, errors.New("another process is using it")
	case err != nil && readOnly && !errors.As(err, &pathError):
		return nil, fmt.Errorf("%w: %s: %w", fsm.ErrDamaged, logFile, err)
	}
	return db, err
}

// verifyLog reads every entry before anything is written. bolt trusts its
// pages and panics on bad ones, so that is caught here, once.
func verifyLog(path string) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("%w: %s: %v", fsm.ErrDamaged, logFile, p)
		}
	}()
	db, err := openLog(path, true)
	if err != nil {
		return err
	}
	defer func() { _ = db.Close() }()
	if _, err := readIdentity(db); err != nil {
		return err
	}
	first, _ := db.FirstIndex()
	last, _ := db.LastIndex()
	for i := first; i <= last && last > 0; i++ {
		var entry raft.Log
		if err := db.GetLog(i, &entry); err != nil || entry.Index != i {
			return fmt.Errorf("%w: %s: entry %d is not readable", fsm.ErrDamaged, logFile, i)
		}
		if entry.Type == raft.LogCommand {
			if err := fsm.Verify(entry.Data); err != nil {
				return fmt.Errorf("%s: entry %d: %w", logFile, i, err)
			}
		}
	}
	return nil
}

// explainFolder adds the folder and the way out to an error.
func explainFolder(dir string, err error) error {
	if errors.Is(err, fsm.ErrDamaged) {
		return fmt.Errorf("data folder %s: %w; if the other nodes are healthy, empty the folder and start this one again to rejoin them", dir, err)
	}
	return fmt.Errorf("data folder %s: %w", dir, err)
}
