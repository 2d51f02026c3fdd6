package check

import (
	"cmp"
	"slices"

	"github.com/anishathalye/porcupine"

	"github.com/quorlock/quorlock/jepsen/internal/history"
)

func linearLocks(h *history.History) *Result {
	return lockSpec.check(filter(h.Ops, func(o *history.Op) bool {
		return o.Kind == history.Acquire ||
			o.Kind == history.Validate
	}), searchLimit)
}

// lockSpec is a table of locks, read-write locks and semaphores, whose holds
// may have several keys and can be validated.
var lockSpec = specification{
	model: porcupine.Model{
		Init: func() any { return table{} },
		Step: func(state, input, _ any) (bool, any) { return state.(table).step(input.(lockStep)) },
		Equal: func(a, b any) bool {
			return a.(table).last == b.(table).last && slices.Equal(a.(table).holds, b.(table).holds)
		},
	},
	steps: lockSteps,
	needs: func(o, other *history.Op) bool {
		return granted(other) && (o.Token == other.Token ||
			(o.Kind == history.Acquire && meet(o, other) && other.Hold.Until > o.Return))
	},
}

type table struct {
	holds []*history.Op // in order of token
	last  uint64        // the highest token granted
}

// lockStep is an operation, or the end of the hold that it made.
type lockStep struct {
	op  *history.Op
	end bool
}

func (t table) step(s lockStep) (bool, table) {
	o := s.op
	at := slices.IndexFunc(t.holds, func(held *history.Op) bool { return held.Token == o.Token })
	switch {
	case s.end && at < 0:
		return false, t
	case s.end:
		return true, table{slices.Concat(t.holds[:at], t.holds[at+1:]), t.last}
	case o.Kind == history.Validate:
		return (at >= 0) == (o.Outcome == history.OK), t
	case o.Outcome == history.Refused:
		return !t.admits(o), t
	default:
		return t.admits(o) && o.Token > t.last, table{append(slices.Clip(t.holds), o), o.Token}
	}
}

func (t table) admits(claim *history.Op) bool {
	return !slices.ContainsFunc(claim.Keys, func(key string) bool {
		return !fits(claim, filter(t.holds, func(held *history.Op) bool { return slices.Contains(held.Keys, key) }))
	})
}

func lockSteps(group []*history.Op) (steps []porcupine.Operation) {
	holds := byToken(group)
	for _, o := range group {
		call := o.Call
		switch {
		case o.Outcome == history.Unknown:
			continue // it can show only in another's refusal: see excuses
		case granted(o):
			// A hold ends no sooner than its client stops believing in it. Unless
			// its release was acknowledged, nobody knows how much later.
			steps = append(steps, step(o, lockStep{o, true}, max(o.Call, o.Hold.Until), cmp.Or(o.Hold.Released, never)))
		case o.Kind == history.Validate:
			// A stale answer was true at some time within the allowance, but
			// never because the token had yet to be granted.
			call -= o.Stale
			if o.Outcome == history.Refused && holds[o.Token] != nil {
				call = max(call, min(o.Call, holds[o.Token].Return+1))
			}
		case o.Waits, slices.ContainsFunc(group, func(other *history.Op) bool { return excuses(other, o) }):
			continue
		}
		steps = append(steps, step(o, lockStep{op: o}, call, o.Return))
	}
	return steps
}

// excuses reports whether an acquire may have made a try busy without being
// one of the table's holds.
func excuses(o, busy *history.Op) bool {
	switch {
	case o == busy || o.Kind != history.Acquire || !meet(o, busy) || o.Call > busy.Return:
		return false
	case o.Outcome == history.Unknown:
		return true // it may have been granted, and been released at any time since
	case o.Return < busy.Call:
		return false
	case o.TTL > 0 && o.Return-o.Call > o.TTL/2:
		return true // it may have been granted, expired unheard of, and been sent again
	default:
		// Nobody passes a waiter. That matters only where one can wait although there is room for another.
		return o.Waits && (busy.Shared || busy.Limit > 0 || len(o.Keys) > 1)
	}
}

func meet(a, b *history.Op) bool {
	return slices.ContainsFunc(a.Keys, func(key string) bool { return slices.Contains(b.Keys, key) })
}
