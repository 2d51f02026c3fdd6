package fsm

import (
	"strings"

	"github.com/quorlock/quorlock/locks"
)

// item is a record as the tree holds it: still encoded, in one allocation.
type item struct {
	data    string // the key's name, then the value
	n       uint64
	nameLen uint32
	kind    locks.Kind
}

// newItem copies its arguments, so that it keeps no batch alive.
func newItem(key locks.Key, value string) item {
	var data strings.Builder
	data.Grow(len(key.Name) + len(value))
	data.WriteString(key.Name)
	data.WriteString(value)
	return item{data.String(), key.N, uint32(len(key.Name)), key.Kind}
}

// probe is an item to search with.
func probe(key locks.Key) item { return item{key.Name, key.N, uint32(len(key.Name)), key.Kind} }

func (it item) name() string  { return it.data[:it.nameLen] }
func (it item) value() string { return it.data[it.nameLen:] }

func less(a, b item) bool {
	if a.kind != b.kind {
		return a.kind < b.kind
	}
	if order := strings.Compare(a.name(), b.name()); order != 0 {
		return order < 0
	}
	return a.n < b.n
}

// hash is FNV-1a over the whole item. Hashes are summed into the digest.
func (it item) hash() uint64 {
	const prime = 1099511628211
	h := uint64(14695981039346656037)
	for _, x := range [...]uint64{uint64(it.kind), it.n, uint64(it.nameLen)} {
		h = (h ^ x) * prime
	}
	for i := range len(it.data) {
		h = (h ^ uint64(it.data[i])) * prime
	}
	return h ^ h>>29
}
