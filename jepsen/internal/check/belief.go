package check

import (
	"cmp"
	"slices"

	"github.com/quorlock/quorlock/jepsen/internal/history"
)

func byReturn(a, b *history.Op) int { return cmp.Compare(a.Return, b.Return) }

// fits reports whether a claim can be held on one key beside others.
func fits(claim *history.Op, others []*history.Op) bool {
	used := claim.Weight
	for _, o := range others {
		used += o.Weight
		if claim.Limit == 0 && (!claim.Shared || !o.Shared) {
			return false
		}
	}
	return used <= claim.Limit || claim.Limit == 0
}

// exclusion checks that clients never believe in more than a key allows, under
// either guarantee, and that exclusive holders come in the order of their tokens.
func exclusion(h *history.History) *Result {
	spans := filter(h.Ops, (*history.Op).Believed)
	slices.SortStableFunc(spans, byReturn)
	keys := byKey(spans)
	for _, key := range keys.names {
		var open []*history.Op
		var last *history.Op
		for _, o := range keys.ops[key] {
			open = slices.DeleteFunc(open, func(p *history.Op) bool { return p.Hold.Until <= o.Return })
			if !fits(o, open) {
				return violated(append(open, o), "%d holders believed that they had %s at %s",
					len(open)+1, key, history.Seconds(o.Return))
			}
			open = append(open, o)
			if o.Shared || o.Limit > 0 {
				continue
			}
			if last != nil && last.Token >= o.Token && !sameGrant(last, o) {
				return violated([]*history.Op{last, o}, "%s passed from token %d to token %d", key, last.Token, o.Token)
			}
			last = o
		}
	}
	return passed(len(spans), "holds, %d of them fast, on %d keys",
		len(filter(spans, func(o *history.Op) bool { return o.Fast })), len(keys.names))
}

// kept checks that a durable hold lasted as long as its client had been told that it would.
func kept(h *history.History) *Result {
	confirmed := filter(h.Ops, func(o *history.Op) bool { return granted(o) && o.Hold.Promised != 0 })
	lost := filter(confirmed, func(o *history.Op) bool { return o.Hold.Lost != 0 })
	for _, o := range lost {
		if o.Hold.Lost < o.Hold.Promised {
			return violated([]*history.Op{o}, "token %d was promised until %s and lost by %s",
				o.Token, history.Seconds(o.Hold.Promised), history.Seconds(o.Hold.Lost))
		}
	}
	return passed(len(confirmed), "confirmed holds; %d were lost, none before its time", len(lost))
}

// lasting checks that the holds that were to outlast every fault did.
func lasting(h *history.History) *Result {
	holds := filter(h.Ops, func(o *history.Op) bool { return granted(o) && o.Lasting })
	lost := filter(holds, func(o *history.Op) bool { return o.Hold.Lost != 0 })
	if len(lost) > 0 {
		return violated(lost[:min(len(lost), 3)], "%d of %d were lost", len(lost), len(holds))
	}
	var longest history.Time
	for _, o := range holds {
		longest = max(longest, o.Hold.Until-o.Return)
	}
	return passed(len(holds), "holds, the longest for %.0f s", longest.Seconds())
}

// validation checks that no node called a hold invalid that its client believed in
// throughout. Unlike linearizability, that covers fast holds too.
func validation(h *history.History) *Result {
	holds, n := byToken(h.Ops), 0
	for _, v := range h.Ops {
		hold := holds[v.Token]
		if v.Kind != history.Validate || v.Outcome == history.Unknown || hold == nil || v.Call < hold.Return ||
			v.Return >= hold.Hold.Until {
			continue
		}
		n++
		if v.Outcome == history.Refused {
			return violated([]*history.Op{hold, v}, "%s called token %d invalid while its holder believed in it",
				v.Node, v.Token)
		}
	}
	return passed(n, "validations of believed holds")
}

func byToken(ops []*history.Op) map[uint64]*history.Op {
	holds := make(map[uint64]*history.Op)
	for _, o := range filter(ops, granted) {
		holds[o.Token] = o
	}
	return holds
}
