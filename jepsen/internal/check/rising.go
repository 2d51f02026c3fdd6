package check

import (
	"cmp"
	"slices"

	"github.com/quorlock/quorlock/jepsen/internal/history"
)

// inversion finds two operations with the same number, or of which the one
// with the higher was settled before the other was called.
func inversion(ops []*history.Op, number func(*history.Op) uint64,
	settled func(*history.Op) history.Time) []*history.Op {
	ops = slices.Clone(ops)
	slices.SortStableFunc(ops, func(a, b *history.Op) int { return cmp.Compare(number(a), number(b)) })
	var latest *history.Op // the last to be called, of those with lower numbers
	for i, o := range ops {
		switch {
		case i > 0 && number(ops[i-1]) == number(o):
			return ops[i-1 : i+1]
		case latest != nil && settled(o) < latest.Call:
			return []*history.Op{o, latest}
		case latest == nil || o.Call > latest.Call:
			latest = o
		}
	}
	return nil
}

func tokenOf(o *history.Op) uint64        { return o.Token }
func returnOf(o *history.Op) history.Time { return o.Return }

// tokens checks that tokens are unique and rise in real time, across all keys. A cached
// use may have an earlier one's token, of which there may be no record: see cachedTokens.
func tokens(h *history.History) *Result {
	holds := filter(h.Ops, func(o *history.Op) bool { return granted(o) && !o.Cached })
	if pair := inversion(holds, tokenOf, returnOf); pair != nil {
		return violated(pair, "token %d was granted after token %d", pair[1].Token, pair[0].Token)
	}
	return passed(len(holds), "tokens")
}

// sequences checks the same of each sequence.
func sequences(h *history.History) *Result {
	drawn := filter(h.Ops, func(o *history.Op) bool { return o.Kind == history.Next && o.Outcome == history.OK })
	keys := byKey(drawn)
	for _, key := range keys.names {
		if pair := inversion(keys.ops[key], func(o *history.Op) uint64 { return o.Result }, returnOf); pair != nil {
			return violated(pair, "%s gave %d after %d", key, pair[1].Result, pair[0].Result)
		}
	}
	return passed(len(drawn), "numbers")
}

// order checks that a waiter that had its place before another asked was granted first.
func order(h *history.History) *Result {
	waiters := filter(h.Ops, func(o *history.Op) bool { return granted(o) && o.Queued != 0 })
	keys := byKey(waiters)
	for _, key := range keys.names {
		if pair := inversion(keys.ops[key], tokenOf,
			func(o *history.Op) history.Time { return o.Queued }); pair != nil {
			return violated(pair, "%s had its place for %s by %s, and was passed by a later arrival",
				pair[0].Client, key, history.Seconds(pair[0].Queued))
		}
	}
	changes := EpochChanges(h)
	across := filter(waiters, func(o *history.Op) bool {
		return slices.ContainsFunc(changes, func(c EpochChange) bool { return o.Queued < c.After && c.By <= o.Return })
	})
	return passed(len(waiters), "waiters, %d of them across a change of leader", len(across))
}

// register checks that each accepted write, which is one more than its writer
// had read, built on the one before.
func register(h *history.History) *Result {
	uses := filter(h.Ops, func(o *history.Op) bool { return o.Kind == history.Read || o.Kind == history.Write })
	writes := filter(uses, func(o *history.Op) bool { return o.Kind == history.Write && o.Outcome == history.OK })
	slices.SortStableFunc(writes, func(a, b *history.Op) int { return cmp.Compare(a.Argument, b.Argument) })
	for i, w := range writes {
		if w.Argument != uint64(i+1) {
			return violated(writes[max(i-1, 0):i+1], "update %d of the register wrote %d", i+1, w.Argument)
		}
	}
	refused := filter(uses, func(o *history.Op) bool { return o.Outcome == history.Refused })
	return passed(len(writes), "updates; %d superseded holders were turned away", len(refused))
}
