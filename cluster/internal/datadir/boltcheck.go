package datadir

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"io"
)

// bolt trusts its file. On a bad page it panics in a goroutine of its own,
// faults or recurses without end (etcd-io/bbolt#105). On a bad meta page it
// silently goes back one commit, which could be a vote. So the pages are checked
// before it sees them.

// The layout of bolt's file, version 2.
const (
	boltMagic   = 0xED0CDAED
	boltHeader  = 16 // of a page: id, flags, count, overflow
	boltElement = 16
	boltBucket  = 16 // a bucket's value starts with its root page and a sequence
	boltMetaSum = 56 // where a meta's checksum is, and how much it covers

	boltBranch, boltLeaf = 1, 2
)

var boltOrder = binary.NativeEndian

type boltMeta struct{ pageSize, root, pages, commit uint64 }

func readBoltMeta(file io.ReaderAt, at uint64) (boltMeta, error) {
	var page [boltHeader + boltMetaSum + 8]byte
	if _, err := file.ReadAt(page[:], int64(at)); err != nil {
		return boltMeta{}, fmt.Errorf("it is cut short: %w", err)
	}
	m, sum := page[boltHeader:], fnv.New64a()
	_, _ = sum.Write(m[:boltMetaSum])
	if boltOrder.Uint32(m) != boltMagic || boltOrder.Uint64(m[boltMetaSum:]) != sum.Sum64() {
		return boltMeta{}, errors.New("a meta page fails its checksum")
	}
	return boltMeta{uint64(boltOrder.Uint32(m[8:])), boltOrder.Uint64(m[16:]), boltOrder.Uint64(m[40:]), boltOrder.Uint64(m[48:])}, nil
}

type boltWalk struct {
	boltMeta
	file    io.ReaderAt
	seen    []bool // by page
	buckets []string
}

// checkBolt checks the structure of a bolt file, and returns its buckets' names.
func checkBolt(file io.ReaderAt, size int64) (buckets []string, err error) {
	meta, err := readBoltMeta(file, 0)
	if err != nil {
		return nil, err
	}
	other, err := readBoltMeta(file, meta.pageSize)
	if err != nil {
		return nil, err
	}
	if other.commit > meta.commit {
		meta = other
	}
	if meta.pageSize < boltHeader || meta.pages > uint64(size)/meta.pageSize {
		return nil, fmt.Errorf("it is cut short: %d bytes of %d", size, meta.pages*meta.pageSize)
	}
	w := boltWalk{boltMeta: meta, file: file, seen: make([]bool, meta.pages)}
	err = w.tree(meta.root, nil, nil, true)
	return w.buckets, err
}

// tree checks a page and those below it, whose keys must be at least low and,
// unless it is nil, less than high. Only the top tree holds buckets.
func (w *boltWalk) tree(id uint64, low, high []byte, top bool) error {
	bad := fmt.Errorf("page %d is not what it should be", id)
	var head [boltHeader]byte
	if id < 2 || id >= w.pages {
		return bad
	}
	if _, err := w.file.ReadAt(head[:], int64(id*w.pageSize)); err != nil {
		return err
	}
	end := id + 1 + uint64(boltOrder.Uint32(head[12:]))
	if boltOrder.Uint64(head[:]) != id || end > w.pages {
		return bad
	}
	for i := id; i < end; i++ {
		if w.seen[i] {
			return bad
		}
		w.seen[i] = true
	}
	page := make([]byte, (end-id)*w.pageSize)
	if _, err := w.file.ReadAt(page, int64(id*w.pageSize)); err != nil {
		return err
	}
	items, branch, ok := boltItems(page, low, high, top)
	if !ok {
		return bad
	}
	for i, it := range items {
		var err error
		switch {
		case branch && i+1 < len(items):
			err = w.tree(it.child, it.key, items[i+1].key, top)
		case branch:
			err = w.tree(it.child, it.key, high, top)
		case top:
			err = w.bucket(it)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (w *boltWalk) bucket(it boltItem) error {
	w.buckets = append(w.buckets, string(it.key))
	if len(it.value) >= boltBucket {
		if root := boltOrder.Uint64(it.value); root != 0 {
			return w.tree(root, nil, nil, false)
		}
		// A small bucket has its one page in its value.
		if _, branch, ok := boltItems(it.value[boltBucket:], nil, nil, false); ok && !branch {
			return nil
		}
	}
	return fmt.Errorf("bucket %q is not what it should be", it.key)
}

type boltItem struct {
	key, value []byte
	child      uint64
}

// boltItems splits a page. bolt packs keys and values straight after the
// elements, in order, so a wrong count or size shows as a gap.
func boltItems(page, low, high []byte, buckets bool) (items []boltItem, branch, ok bool) {
	if len(page) < boltHeader {
		return nil, false, false
	}
	kind, count := boltOrder.Uint16(page[8:]), uint64(boltOrder.Uint16(page[10:]))
	next := boltHeader + count*boltElement
	if branch = kind == boltBranch; next > uint64(len(page)) || (!branch && kind != boltLeaf) || (branch && count == 0) {
		return nil, false, false
	}
	for i := range count {
		at := boltHeader + i*boltElement
		word := func(n uint64) uint64 { return uint64(boltOrder.Uint32(page[at+4*n:])) }
		var it boltItem
		offset, keySize, valueSize := word(1), word(2), word(3)
		if branch {
			offset, keySize, valueSize, it.child = word(0), word(1), 0, boltOrder.Uint64(page[at+8:])
		} else if (word(0) == 1) != buckets || word(0) > 1 {
			return nil, false, false
		}
		if at+offset != next || next+keySize+valueSize > uint64(len(page)) {
			return nil, false, false
		}
		it.key, it.value = page[next:][:keySize], page[next+keySize:][:valueSize]
		order := bytes.Compare(it.key, low)
		if order < 0 || (order == 0 && i > 0) || (high != nil && bytes.Compare(it.key, high) >= 0) {
			return nil, false, false
		}
		items, low, next = append(items, it), it.key, next+keySize+valueSize
	}
	return items, branch, true
}
