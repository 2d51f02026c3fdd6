package fsm

import (
	"iter"
	"sync"

	"github.com/google/btree"

	"github.com/quorlock/quorlock/locks"
)

// Summary is a state's head and totals.
type Summary struct {
	Head
	Digest                   uint64 // equal on all nodes at equal positions
	Records                  int
	Bytes                    int // in names and values
	Sessions, Holds, Waiters int
}

// View is the state as of one batch. It never changes.
type View struct {
	Summary
	tree *btree.BTreeG[item]
}

func (v *View) put(it item) {
	if old, replaced := v.tree.ReplaceOrInsert(it); replaced {
		v.account(old, -1)
	}
	v.account(it, +1)
}

func (v *View) account(it item, sign int) {
	v.Digest += uint64(sign) * it.hash()
	v.Records += sign
	v.Bytes += sign * len(it.data)
	switch it.kind {
	case locks.KindSession:
		v.Sessions += sign
	case locks.KindHold:
		v.Holds += sign
	case locks.KindWaiter:
		v.Waiters += sign
	default:
	}
}

// Get returns one record, or nil if there is none.
func (v *View) Get(key locks.Key) (locks.Record, error) {
	it, ok := v.tree.Get(probe(key))
	if !ok {
		return nil, nil
	}
	return v.decode(it, new(locks.ClaimRecord))
}

// From yields the records of from's kind in key order, starting at from. Each
// is valid until the next is yielded.
func (v *View) From(from locks.Key) iter.Seq2[locks.Record, error] {
	return v.records(probe(from), from.Kind)
}

// spareClaims saves a new leader an allocation for each name that it reads in.
var spareClaims = sync.Pool{New: func() any { return new(locks.ClaimRecord) }}

// records yields from first to the end of the given kind.
func (v *View) records(first item, last locks.Kind) iter.Seq2[locks.Record, error] {
	return func(yield func(locks.Record, error) bool) {
		claim := spareClaims.Get().(*locks.ClaimRecord)
		defer spareClaims.Put(claim)
		v.tree.AscendGreaterOrEqual(first, func(it item) bool { return it.kind <= last && yield(v.decode(it, claim)) })
	}
}

// Origin returns what a new leader needs to build its table.
func (v *View) Origin() locks.Origin {
	all := func(from locks.Key) iter.Seq2[locks.Record, error] { return v.records(probe(from), ^locks.Kind(0)) }
	return locks.Origin{Time: v.Time, Counter: v.Counter, From: all, Holds: v.Holds}
}
