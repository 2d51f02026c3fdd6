package locks

import (
	"cmp"
	"maps"
	"slices"
)

// index is a map that gives its memory back. Go's own keeps the size of its
// fullest moment for good.
type index[K comparable, V any] struct {
	m    map[K]V
	peak int
}

func (x *index[K, V]) get(k K) V { return x.m[k] }
func (x *index[K, V]) len() int  { return len(x.m) }

func (x *index[K, V]) put(k K, v V) {
	if x.m == nil {
		x.m = make(map[K]V)
	}
	x.m[k] = v
	x.peak = max(x.peak, len(x.m))
}

func (x *index[K, V]) delete(k K) {
	delete(x.m, k)
	if x.peak > 1024 && len(x.m) < x.peak/16 {
		small := make(map[K]V, len(x.m))
		maps.Copy(small, x.m)
		x.m, x.peak = small, len(small)
	}
}

func sortedKeys[K cmp.Ordered, V any](x index[K, V]) []K { return slices.Sorted(maps.Keys(x.m)) }

// unordered deletes s[i] by moving the last element into its place.
func unordered[T any](s []T, i int) []T {
	last := len(s) - 1
	s[i] = s[last]
	clear(s[last:])
	return s[:last]
}

// emptied returns s with no elements, keeping its array unless a burst has
// made that large.
func emptied[T any](s []T) []T {
	if cap(s) > 4096 {
		return nil
	}
	clear(s)
	return s[:0]
}
