package fsm

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"

	"github.com/quorlock/quorlock/locks"
)

// A snapshot is the magic, the format version, and then blocks. A block is its
// length, its bytes and their CRC-32C. The first has the head and the digest;
// the others have records in key order; an empty one ends the snapshot.
const (
	snapshotMagic = "QLSNAP"
	blockTarget   = 64 << 10
	maxBlock      = blockTarget + 2*locks.MaxValue
)

// Snapshot writes the view in its stored form.
func (v *View) Snapshot(w io.Writer) error {
	out := bufio.NewWriterSize(w, 2*blockTarget) // keeps the first error for Flush
	_, _ = out.WriteString(snapshotMagic)
	_ = out.WriteByte(formatVersion)
	var c codec
	flush := func() error {
		_, _ = out.Write(binary.LittleEndian.AppendUint32(nil, uint32(len(c.out))))
		_, err := out.Write(binary.LittleEndian.AppendUint32(c.out, crc32.Checksum(c.out, castagnoli)))
		c.out = c.out[:0]
		return err
	}
	c.head(&v.Head)
	number(&c, &v.Digest)
	_ = flush()
	v.tree.Ascend(func(it item) bool {
		key, value := locks.Key{Kind: it.kind, Name: it.name(), N: it.n}, it.value()
		c.key(&key)
		c.text(&value)
		return len(c.out) < blockTarget || flush() == nil
	})
	if len(c.out) > 0 {
		_ = flush()
	}
	_ = flush()
	return out.Flush()
}

// Restore replaces the state with a snapshot. On an error it changes nothing.
func (s *State) Restore(r io.Reader) error {
	v, err := readSnapshot(bufio.NewReaderSize(r, blockTarget))
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = fmt.Errorf("%w: a snapshot is cut short", ErrDamaged)
	}
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.live = v
	return nil
}

func readSnapshot(r io.Reader) (View, error) {
	v := emptyView()
	var start [len(snapshotMagic) + 1]byte
	if _, err := io.ReadFull(r, start[:]); err != nil {
		return v, err
	}
	if string(start[:len(snapshotMagic)]) != snapshotMagic {
		return v, fmt.Errorf("%w: not a snapshot", ErrDamaged)
	}
	if version := start[len(snapshotMagic)]; version != formatVersion {
		return v, fmt.Errorf("%w: a snapshot has format %d", ErrNewerFormat, version)
	}
	c, err := readBlock(r)
	if err != nil {
		return v, err
	}
	var digest uint64
	c.head(&v.Head)
	number(c, &digest)
	for !c.short && !c.broken {
		if c, err = readBlock(r); err != nil {
			return v, err
		}
		if c.in == "" {
			break
		}
		for c.in != "" {
			var key locks.Key
			var value string
			c.key(&key)
			c.text(&value)
			v.put(newItem(key, value))
		}
	}
	if c.short || c.broken || v.Digest != digest {
		return v, fmt.Errorf("%w: a snapshot's records do not match its digest", ErrDamaged)
	}
	return v, nil
}

func readBlock(r io.Reader) (*codec, error) {
	var size [4]byte
	if _, err := io.ReadFull(r, size[:]); err != nil {
		return nil, err
	}
	n := binary.LittleEndian.Uint32(size[:])
	if n > maxBlock {
		return nil, fmt.Errorf("%w: a snapshot block claims %d bytes", ErrDamaged, n)
	}
	block := make([]byte, n+crc32.Size)
	if _, err := io.ReadFull(r, block); err != nil {
		return nil, err
	}
	if crc32.Checksum(block[:n], castagnoli) != binary.LittleEndian.Uint32(block[n:]) {
		return nil, fmt.Errorf("%w: a snapshot block fails its checksum", ErrDamaged)
	}
	return &codec{reading: true, in: string(block[:n])}, nil
}
