package logstore

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"

	"github.com/quorlock/quorlock/cluster/internal/fsync"
	"github.com/quorlock/quorlock/fsm"
)

// The journal is a file of fixed size, written in full when it is made, so
// that a sync has no metadata to write. It is filled from the start, lap after
// lap, with one record for each append.
const (
	journalSize = 1 << 20
	maxRecord   = journalSize / 4 // a larger append goes straight to bolt
)

// lap tells this lap's records from what earlier ones have left, and is kept in
// bolt. It is random, so that a client's value cannot pass for a later record.
type lap [8]byte

var lapKey = []byte("JournalLap")

func damaged(format string, args ...any) error {
	return fmt.Errorf("%w: journal: %s", fsm.ErrDamaged, fmt.Sprintf(format, args...))
}

func readLap(db raft.StableStore) (l lap, found bool, err error) {
	stored, err := db.Get(lapKey)
	switch {
	case errors.Is(err, raftboltdb.ErrKeyNotFound):
		return l, false, nil
	case err != nil:
		return l, false, err
	case len(stored) != len(l)+crc32.Size || order.Uint32(stored[len(l):]) != checksum(stored[:len(l)]):
		return l, true, damaged("its lap fails its checksum")
	}
	return lap(stored), true, nil
}

func startLap(db raft.StableStore) (l lap, err error) {
	_, _ = rand.Read(l[:]) // never fails
	return l, db.Set(lapKey, binary.LittleEndian.AppendUint32(l[:], checksum(l[:])))
}

type journal struct {
	file *os.File
	lap  lap
	used int
	buf  []byte
}

func openJournal(path string, create bool) (*journal, error) {
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	if create {
		if err := fill(file); err != nil {
			return nil, errors.Join(err, file.Close())
		}
	}
	return &journal{file: file}, nil
}

func fill(file *os.File) error {
	if _, err := file.WriteAt(make([]byte, journalSize), 0); err != nil {
		return err
	}
	return errors.Join(file.Truncate(journalSize), file.Sync(), fsync.Path(filepath.Dir(file.Name())))
}

func (j *journal) append(entries []*raft.Log) error {
	j.buf = appendRecord(j.buf[:0], j.lap, entries)
	if _, err := j.file.WriteAt(j.buf, int64(j.used)); err != nil {
		return err
	}
	j.used += len(j.buf)
	return fsync.Data(j.file)
}

// readJournal returns the entries of one lap. Its last record may be torn, and
// was then never acknowledged. A bad record before a good one is damage.
func readJournal(path string, l lap) (entries []*raft.Log, err error) {
	data, err := os.ReadFile(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, damaged("it is missing")
	case err != nil:
		return nil, err
	case len(data) != journalSize:
		return nil, damaged("it has %d bytes of %d", len(data), journalSize)
	}
	for at, end := 0, 0; at < len(data); {
		more, size := parseRecord(data[at:], l)
		switch {
		case size == 0:
			at += block
		case at != end:
			return nil, damaged("the record at byte %d fails its checksum", end)
		default:
			entries, at, end = append(entries, more...), at+size, at+size
		}
	}
	return entries, nil
}
