package logstore

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"

	"github.com/quorlock/quorlock/cluster/internal/fsync"
	"github.com/quorlock/quorlock/fsm"
)

// The journal is a file of fixed size, written in full when it is made, so
// that a sync has no metadata to write. It is filled from the start, with one
// record for each append, and then used again with a new salt.
//
// While a store is open, no block of its journal is all zeroes. A torn write
// leaves blocks as they were, so zeroes are then the disk's doing.
const (
	journalSize = 1 << 20
	maxRecord   = journalSize / 4 // a larger append goes straight to bolt
)

// salt tells current records from those of earlier passes through the file. It is
// kept in bolt. It is random, so that a client's value cannot pass for a later record.
type salt [8]byte

var (
	saltKey = []byte("JournalLap") // stored, so it keeps this spelling
	// filledKey is 1 while the journal has no block of zeroes. Versions that
	// lack the key fill it with zeroes.
	filledKey = []byte("JournalFilled")
)

func damaged(format string, args ...any) error {
	return fmt.Errorf("%w: journal: %s", fsm.ErrDamaged, fmt.Sprintf(format, args...))
}

func readSalt(db raft.StableStore) (s salt, found bool, err error) {
	stored, err := db.Get(saltKey)
	switch {
	case errors.Is(err, raftboltdb.ErrKeyNotFound):
		return s, false, nil
	case err != nil:
		return s, false, err
	case len(stored) != len(s)+crc32.Size || order.Uint32(stored[len(s):]) != checksum(stored[:len(s)]):
		return s, true, damaged("its salt fails its checksum")
	}
	return salt(stored), true, nil
}

func newSalt(db raft.StableStore) (s salt, err error) {
	_, _ = rand.Read(s[:]) // never fails
	return s, db.Set(saltKey, binary.LittleEndian.AppendUint32(s[:], checksum(s[:])))
}

type journal struct {
	file *os.File
	salt salt
	used int
	buf  []byte
}

// fill gives the file its size, and overwrites all that it has.
func (j *journal) fill() error {
	if _, err := j.file.WriteAt(bytes.Repeat([]byte{0xff}, journalSize), 0); err != nil {
		return err
	}
	return errors.Join(j.file.Truncate(journalSize), j.file.Sync(), fsync.Path(filepath.Dir(j.file.Name())))
}

// prepare builds the next record, and reports whether the journal may take it.
func (j *journal) prepare(entries []*raft.Log) bool {
	if recordSize(entries) > maxRecord {
		return false
	}
	j.buf = appendRecord(j.buf[:0], j.salt, entries)
	for b := range slices.Chunk(j.buf, block) {
		if zeroes(b) {
			return false
		}
	}
	return true
}

var zeroBlocks [2 * block]byte

func zeroes(data []byte) bool { return bytes.Equal(data, zeroBlocks[:len(data)]) }

// append writes the record that prepare has built.
func (j *journal) append() error {
	if _, err := j.file.WriteAt(j.buf, int64(j.used)); err != nil {
		return err
	}
	j.used += len(j.buf)
	return fsync.Data(j.file)
}

// readJournal returns the entries that have a salt. Their last record may be torn, and
// was then never acknowledged. One write is in flight at a time, so any sign of
// a further record is damage. If the journal was filled, so is a run of zeroes.
func readJournal(path string, want salt, filled bool) (entries []*raft.Log, err error) {
	data, err := os.ReadFile(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, damaged("it is missing")
	case err != nil:
		return nil, err
	case len(data) != journalSize:
		return nil, damaged("it has %d bytes of %d", len(data), journalSize)
	}
	end := 0
	for end < len(data) {
		more, size := parseRecord(data[end:], want)
		if size == 0 {
			break
		}
		entries, end = append(entries, more...), end+size
	}
	for at := end + block; at < len(data); at += block {
		switch {
		case saltOf(data[at:]) == want:
			return nil, damaged("the record at byte %d fails its checksum", end)
		case filled && zeroes(data[at-block:at+block]):
			return nil, damaged("it has only zeroes at byte %d", at-block)
		}
	}
	return entries, nil
}
