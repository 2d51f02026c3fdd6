package datadir

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc64"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/hashicorp/raft"

	"github.com/quorlock/quorlock/fsm"
)

// Raft's snapshot store skips what it cannot read, and writes as it opens, so
// its files are read here directly.
const (
	snapshotMeta       = "meta.json"
	snapshotState      = "state.bin"
	snapshotUnfinished = ".tmp"
)

type snapshotName struct {
	name                  string
	term, index, unixMill uint64
}

// newestSnapshot ignores the others, which a crash may have left half deleted.
func newestSnapshot(dir string) (newest snapshotName, err error) {
	entries, err := os.ReadDir(filepath.Join(dir, snapshotsDir))
	if errors.Is(err, fs.ErrNotExist) {
		return newest, nil
	}
	for _, e := range entries {
		s := snapshotName{name: e.Name()}
		if _, err := fmt.Sscanf(s.name, "%d-%d-%d", &s.term, &s.index, &s.unixMill); err != nil || strings.HasSuffix(s.name, snapshotUnfinished) {
			continue
		}
		if cmp.Or(cmp.Compare(s.term, newest.term), cmp.Compare(s.index, newest.index), cmp.Compare(s.unixMill, newest.unixMill)) > 0 {
			newest = s
		}
	}
	return newest, err
}

func (c *Contents) readSnapshot(dir string, state *fsm.State) error {
	s, err := newestSnapshot(dir)
	if s.name == "" || err != nil {
		return err
	}
	if err = c.readSnapshotFiles(filepath.Join(dir, snapshotsDir, s.name), s, state); errors.Is(err, fs.ErrNotExist) {
		err = damaged("one of its files is missing")
	}
	if err != nil {
		return fmt.Errorf("snapshot %s: %w", s.name, err)
	}
	return nil
}

func (c *Contents) readSnapshotFiles(path string, s snapshotName, state *fsm.State) error {
	text, err := os.ReadFile(filepath.Join(path, snapshotMeta))
	if err != nil {
		return err
	}
	var meta struct {
		raft.SnapshotMeta
		CRC []byte
	}
	if json.Unmarshal(text, &meta) != nil || meta.Version != raft.SnapshotVersionMax ||
		meta.ID != s.name || meta.Index != s.index || meta.Term != s.term || !plausible(meta.Configuration.Servers) {
		return damaged("%s is not readable", snapshotMeta)
	}
	file, err := os.Open(filepath.Join(path, snapshotState))
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	sum := crc64.New(crc64.MakeTable(crc64.ECMA))
	size, err := io.Copy(sum, file)
	if err != nil {
		return err
	}
	if size != meta.Size || !bytes.Equal(sum.Sum(nil), meta.CRC) {
		return damaged("%s fails its checksum", snapshotState)
	}
	c.Last, c.Members = EntryID{meta.Index, meta.Term}, meta.Configuration.Servers
	if state != nil {
		return state.Restore(io.NewSectionReader(file, 0, size))
	}
	// Raft is about to load it. Its first bytes are enough to tell its format.
	if err := fsm.New().Restore(io.NewSectionReader(file, 0, 64)); errors.Is(err, fsm.ErrNewerFormat) {
		return err
	}
	return nil
}

// removeUnfinishedSnapshots deletes what crashes have left, which Raft never does
// (hashicorp/raft#714).
func removeUnfinishedSnapshots(dir string) (err error) {
	entries, _ := os.ReadDir(filepath.Join(dir, snapshotsDir))
	for _, e := range entries {
		if strings.HasSuffix(e.Name(), snapshotUnfinished) {
			err = errors.Join(err, os.RemoveAll(filepath.Join(dir, snapshotsDir, e.Name())))
		}
	}
	return err
}
