package gateway

import (
	"iter"
	"strings"

	"github.com/quorlock/quorlock/fsm"
	"github.com/quorlock/quorlock/locks"
)

// HTTPPrefix begins the names that the HTTP front end uses for itself. It sorts
// after most others.
const HTTPPrefix = "~http/"

// Records yields, in order, the records of one kind whose names begin with
// prefix and that the caller may use. Each is valid until the next is yielded, and an error is the last.
func Records(view *fsm.View, kind locks.Kind, prefix string, rights Rights) iter.Seq2[locks.Record, error] {
	return func(yield func(locks.Record, error) bool) {
		for _, start := range rights.Narrow(prefix) {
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

// Claims counts a name's records of one kind: its holders or its waiters.
func Claims(view *fsm.View, kind locks.Kind, name string) (n int, _ error) {
	for record, err := range view.From(locks.Key{Kind: kind, Name: name}) {
		if err != nil {
			return 0, err
		}
		if record.Key().Name != name {
			break
		}
		n++
	}
	return n, nil
}
