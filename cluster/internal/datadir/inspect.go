package datadir

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"

	"github.com/quorlock/quorlock/cluster/internal/identity"
	"github.com/quorlock/quorlock/cluster/internal/logstore"
	"github.com/quorlock/quorlock/fsm"
)

// Contents is what a data folder was found to hold.
type Contents struct {
	Identity identity.Record // empty in a new folder
	Last     EntryID         // in the log or the snapshot
	Members  []raft.Server

	format      int // zero in a new folder
	currentTerm uint64
	// unfinished is set if the folder has only a log that a first start could not finish making.
	unfinished bool
}

// Inspect reads a whole data folder, and writes nothing. If state is not
// nil it gets the snapshot and every entry after that, committed or not.
func Inspect(dir string, state *fsm.State) (found Contents, err error) {
	if found.format, err = readFormat(dir); err != nil {
		return found, err
	}
	formatted := found.format > 0
	db, err := openCheckedLog(dir, found.format)
	if errors.Is(err, fsm.ErrDamaged) && !formatted && hasOnlyAnUnusedLog(dir) {
		return Contents{unfinished: true}, nil
	}
	if err != nil {
		return found, err
	}
	if db != nil {
		defer func() { _ = db.Close() }()
	} else if formatted {
		return found, damaged("%s is missing or empty", logFile)
	}
	if err := found.readSnapshot(dir, state); err != nil {
		return found, err
	}
	if db != nil {
		if found.Identity, err = identity.Read(db); err != nil {
			return found, err
		}
		if err := found.readLog(db, state); err != nil {
			return found, err
		}
	}
	switch id := found.Identity; {
	case id.ID == "" && found.Last.Index+found.currentTerm > 0:
		return found, damaged("it has Raft state but no identity")
	case id.ID != "" && !formatted:
		return found, damaged("%s is missing", formatFile)
	case id.Admitted && found.Last.Index == 0:
		return found, damaged("its snapshot is missing")
	}
	return found, nil
}

// hasOnlyAnUnusedLog reports whether the log is too short to have had a commit,
// and nothing that is made after it is there.
func hasOnlyAnUnusedLog(dir string) bool {
	const firstPages = 4 // bolt writes these as it makes its file, and a commit adds more
	for _, later := range []string{journalFile, snapshotsDir} {
		if _, err := os.Lstat(filepath.Join(dir, later)); !errors.Is(err, fs.ErrNotExist) {
			return false
		}
	}
	info, err := os.Stat(filepath.Join(dir, logFile))
	return err == nil && info.Size() <= int64(firstPages*os.Getpagesize())
}

// openCheckedLog opens a log for reading, or returns nil if there is none yet.
func openCheckedLog(dir string, format int) (*logstore.Store, error) {
	bolt, err := openCheckedBolt(filepath.Join(dir, logFile))
	if bolt == nil {
		return nil, err
	}
	db, journalled, err := logstore.Read(bolt, filepath.Join(dir, journalFile))
	if err == nil && !journalled && format > 1 {
		err = damaged("%s does not name its journal's generation", logFile)
	}
	if err != nil {
		return nil, errors.Join(err, bolt.Close())
	}
	return db, nil
}

func openCheckedBolt(path string) (*raftboltdb.BoltStore, error) {
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	if info, err := file.Stat(); err != nil || info.Size() == 0 {
		return nil, err
	}
	db, err := openBolt(path, true) // reads only the meta pages, and keeps writers out
	if err != nil {
		return nil, err
	}
	info, err := file.Stat()
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	switch buckets, err := checkBolt(file, info.Size()); {
	case err != nil:
		return nil, errors.Join(damaged("%s: %v", logFile, err), db.Close())
	case len(buckets) == 0: // its first run ended before the first commit
		return nil, db.Close()
	case !slices.Equal(buckets, []string{"conf", "logs"}):
		return nil, errors.Join(damaged("%s has buckets %q", logFile, buckets), db.Close())
	}
	return db, nil
}

func (c *Contents) readLog(db *logstore.Store, state *fsm.State) (err error) {
	defer func() {
		if p := recover(); p != nil { // Raft's answer to a configuration that it cannot decode
			err = damaged("%s: %v", logFile, p)
		}
	}()
	c.currentTerm = db.Vote().CurrentTerm
	first, err1 := db.FirstIndex()
	last, err2 := db.LastIndex()
	if err := errors.Join(err1, err2); err != nil {
		return err
	}
	if first > c.Last.Index+1 {
		return damaged("entries %d to %d are in neither %s nor a snapshot", c.Last.Index+1, first-1, logFile)
	}
	for i, term := first, uint64(1); i <= last && last > 0; i++ {
		var entry raft.Log
		if err := db.GetLog(i, &entry); err != nil || entry.Index != i || entry.Term < term {
			return damaged("%s: entry %d is not readable", logFile, i)
		}
		term = entry.Term
		if err := c.readEntry(&entry, state); err != nil {
			return fmt.Errorf("%s: entry %d: %w", logFile, i, err)
		}
	}
	if c.Last.Term > c.currentTerm {
		return damaged("%s has term %d, but an entry of term %d", logFile, c.currentTerm, c.Last.Term)
	}
	return nil
}

func (c *Contents) readEntry(entry *raft.Log, state *fsm.State) error {
	var members []raft.Server
	switch entry.Type {
	case raft.LogCommand:
		if err := fsm.Verify(entry.Data); err != nil {
			return err
		}
	case raft.LogConfiguration:
		if members = raft.DecodeConfiguration(entry.Data).Servers; !plausible(members) {
			return damaged("its members are not readable")
		}
	default:
		if (entry.Type != raft.LogNoop && entry.Type != raft.LogBarrier) || len(entry.Data) > 0 {
			return damaged("it is of an unknown type")
		}
	}
	if entry.Index <= c.Last.Index || entry.Term < c.Last.Term {
		return nil // the snapshot has it, or has overruled it
	}
	c.Last = EntryID{entry.Index, entry.Term}
	if members != nil {
		c.Members = members
	}
	if state != nil && entry.Type == raft.LogCommand {
		if err := state.Apply(entry.Data); !errors.Is(err, fsm.ErrRefused) {
			return err
		}
	}
	return nil
}

// plausible stands in for the checksum that Raft's configurations lack: each
// member's id is there twice.
func plausible(members []raft.Server) bool {
	return len(members) > 0 && !slices.ContainsFunc(members, func(s raft.Server) bool {
		return s.ID == "" || string(s.ID) != string(s.Address) || (s.Suffrage != raft.Voter && s.Suffrage != raft.Nonvoter)
	})
}
