package check

import (
	"cmp"
	"slices"
	"time"

	"github.com/quorlock/quorlock/jepsen/internal/history"
)

// recallWait is a little less than a leader waits for the answer to a recall.
const recallWait = 450 * time.Millisecond

// sameGrant reports whether two holds may be uses of one cached grant.
func sameGrant(a, b *history.Op) bool {
	return a.Cached && b.Cached && a.Token == b.Token && a.Client == b.Client && a.Shared == b.Shared &&
		slices.Equal(a.Keys, b.Keys)
}

// cachedTokens checks that a token repeats only in one client's cached uses of a
// name, one after another, and that no conflicting hold comes between them.
func cachedTokens(h *history.History) *Result {
	holds := filter(h.Ops, granted)
	slices.SortStableFunc(holds, func(a, b *history.Op) int { return cmp.Or(cmp.Compare(a.Token, b.Token), byReturn(a, b)) })
	repeats := 0
	for i := 1; i < len(holds); i++ {
		switch last, o := holds[i-1], holds[i]; {
		case last.Token != o.Token || (!last.Cached && !o.Cached):
		case !sameGrant(last, o):
			return violated(holds[i-1:i+1], "token %d was granted twice", o.Token)
		case o.Believed() && last.Hold.Until > o.Return:
			return violated(holds[i-1:i+1], "token %d had two users at %s", o.Token, history.Seconds(o.Return))
		case last.Hold.Lost != 0 && last.Hold.Lost < o.Call:
			return violated(holds[i-1:i+1], "token %d was used again after it was lost", o.Token)
		default:
			repeats++
		}
	}
	if pair := superseded(filter(holds, (*history.Op).Believed)); pair != nil {
		return violated(pair, "%s passed from token %d to token %d", pair[1].Keys[0], pair[0].Token, pair[1].Token)
	}
	uses := len(filter(holds, func(o *history.Op) bool { return o.Cached }))
	if uses > 0 && repeats == 0 && !h.Run.Upgrade { // the release may have led throughout
		return inconclusive("none of %d cached holds was used again", uses)
	}
	return passed(uses, "cached uses, %d of them with the token of the last", repeats)
}

// superseded finds a cached use or its rival that began after a conflicting hold with a higher token.
func superseded(spans []*history.Op) []*history.Op {
	slices.SortStableFunc(spans, byReturn)
	keys := byKey(spans)
	for _, key := range keys.names {
		if !slices.ContainsFunc(keys.ops[key], func(o *history.Op) bool { return o.Cached }) {
			continue
		}
		var highest, writer *history.Op
		for _, o := range keys.ops[key] {
			rival := highest
			if o.Shared {
				rival = writer
			}
			if rival != nil && rival.Token > o.Token {
				return []*history.Op{rival, o}
			}
			if highest == nil || o.Token > highest.Token {
				highest = o
			}
			if !o.Shared {
				writer = o
			}
		}
	}
	return nil
}

// recalls checks that a try against an idle cached hold succeeds, unless its client is silent for too long.
func recalls(h *history.History) *Result {
	tries := filter(h.Ops, func(o *history.Op) bool { return o.Idle && o.Outcome != history.Unknown })
	refused := filter(tries, func(o *history.Op) bool { return o.Outcome == history.Refused })
	for _, o := range refused {
		if o.Return-o.Call < recallWait {
			return violated([]*history.Op{o}, "%s was called busy while it was idle, with no wait for a recall", o.Keys[0])
		}
	}
	if len(refused) > len(tries)/2 {
		return inconclusive("%d of %d recalls of idle holds were not answered in time", len(refused), len(tries))
	}
	return passed(len(tries), "tries against idle holds; %d were refused after a wait", len(refused))
}
