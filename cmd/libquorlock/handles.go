//go:build linux && cgo

package main

import (
	"maps"
	"sync"
	"sync/atomic"
)

// handle is what C has in place of a pointer. None is used twice, even for
// another kind of thing, so a freed or mistyped one finds nothing.
type handle uint64

// firstHandle is far from the small numbers that a stray variable is likely to have.
const firstHandle = 0x51 << 56

var handlesMade atomic.Uint64

// tableShards keeps threads with clients of their own from meeting at one mutex.
const tableShards = 64

// table maps handles to values. The zero table is empty, and safe for concurrent use.
type table[T any] [tableShards]struct {
	sync.Mutex
	values map[handle]T
	_      [48]byte // fills the cache line
}

func (t *table[T]) add(value T) handle {
	h := firstHandle + handle(handlesMade.Add(1))
	shard := &t[h%tableShards]
	shard.Lock()
	defer shard.Unlock()
	if shard.values == nil {
		shard.values = make(map[handle]T)
	}
	shard.values[h] = value
	return h
}

func (t *table[T]) get(h handle) (T, error) {
	shard := &t[h%tableShards]
	shard.Lock()
	defer shard.Unlock()
	value, ok := shard.values[h]
	if !ok {
		return value, errBadHandle
	}
	return value, nil
}

// take frees a handle. Of callers that race, one gets the value.
func (t *table[T]) take(h handle) (T, error) {
	shard := &t[h%tableShards]
	shard.Lock()
	defer shard.Unlock()
	value, ok := shard.values[h]
	if !ok {
		return value, errBadHandle
	}
	delete(shard.values, h)
	return value, nil
}

func (t *table[T]) deleteFunc(matches func(T) bool) {
	for i := range t {
		shard := &t[i]
		shard.Lock()
		maps.DeleteFunc(shard.values, func(_ handle, value T) bool { return matches(value) })
		shard.Unlock()
	}
}
