package gateway

import (
	"iter"
	"slices"
	"strings"

	"github.com/quorlock/quorlock/fsm"
	"github.com/quorlock/quorlock/locks"
)

// HTTPPrefix begins the names that the HTTP front end uses for itself. It sorts
// after most others.
const HTTPPrefix = "~http/"

// Records yields, in order, the records of one kind whose names begin with
// prefix and are in scope. Each is valid until the next is yielded, and an error is the last.
func Records(view *fsm.View, kind locks.Kind, prefix string, scope locks.Scope) iter.Seq2[locks.Record, error] {
	return func(yield func(locks.Record, error) bool) {
		for _, start := range narrow(scope, prefix) {
			for record, err := range view.From(locks.Key{Kind: kind, Name: start}) {
				if err == nil && !strings.HasPrefix(record.Key().Name, start) {
					break
				}
				if !yield(record, err) || err != nil {
					return
				}
			}
		}
	}
}

// narrow returns sorted prefixes, none within another, that cover just the
// names in scope that begin with prefix.
func narrow(scope locks.Scope, prefix string) (starts []string) {
	if scope.Allows(prefix) {
		return []string{prefix}
	}
	for _, allowed := range slices.Sorted(slices.Values(scope)) {
		if strings.HasPrefix(allowed, prefix) && (starts == nil || !strings.HasPrefix(allowed, starts[len(starts)-1])) {
			starts = append(starts, allowed)
		}
	}
	return starts
}

// Claims counts a name's records of one kind: its holders or its waiters.
func Claims(view *fsm.View, kind locks.Kind, name string) (n int) {
	for record, err := range view.From(locks.Key{Kind: kind, Name: name}) {
		if err != nil || record.Key().Name != name {
			break
		}
		n++
	}
	return n
}
