package check

import (
	"slices"

	"github.com/quorlock/quorlock/jepsen/internal/history"
)

// repeatable reports whether the operation is a copy of a change that must apply once.
func repeatable(o *history.Op) bool {
	return o.Once != "" && (o.Kind == history.Put || o.Kind == history.Add)
}

// mergeCopies makes one operation of those that share an idempotency key. It
// lasts from the first call to the first answer. ops are in order of calling.
func mergeCopies(ops []*history.Op) (merged []*history.Op) {
	first := make(map[string]int)
	for _, o := range ops {
		at, seen := first[o.Once]
		switch {
		case !repeatable(o):
			merged = append(merged, o)
		case !seen:
			first[o.Once] = len(merged)
			merged = append(merged, o)
		case merged[at].Outcome == history.Unknown:
			whole := *o
			whole.Call = merged[at].Call
			merged[at] = &whole
		}
	}
	return merged
}

// once checks that all copies of a change had the same answer. That it took
// effect only once is part of being linearizable.
func once(h *history.History) *Result {
	keys := indexBy(filter(h.Ops, repeatable), func(o *history.Op) []string { return []string{o.Once} })
	repeated, settled := 0, 0
	for _, key := range keys.names {
		copies := keys.ops[key]
		answered := filter(copies, func(o *history.Op) bool { return o.Outcome != history.Unknown })
		if len(copies) == 1 || len(answered) == 0 {
			continue
		}
		differs := func(o *history.Op) bool {
			return o.Result != answered[0].Result || o.Version != answered[0].Version
		}
		if slices.ContainsFunc(answered, differs) {
			return violated(answered, "copies of the change with key %s had different answers", key)
		}
		repeated++
		if copies[0].Outcome == history.Unknown {
			settled++
		}
	}
	return passed(repeated, "changes were sent again, %d of them after an unknown outcome", settled)
}
