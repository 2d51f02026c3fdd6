package sim

import (
	"fmt"
	"slices"
	"time"

	"github.com/quorlock/quorlock/fsm"
	"github.com/quorlock/quorlock/locks"
)

// validation is one question about a hold's token, asked after its grant.
type validation struct {
	hold      *hold
	name      string
	node      *node
	allowance time.Duration // zero for an exact answer

	asked, answered time.Duration
	valid           bool
}

func (v *validation) String() string {
	return fmt.Sprintf("%s, asked at %s with an allowance of %v", v.node.name, stamp(v.asked), v.allowance)
}

func (w *world) validated(v *validation, valid bool) {
	v.answered, v.valid = w.now, valid
	w.log(v.name, "%v, says of token %d: valid %t", v, v.hold.token, valid)
	w.history.validations = append(w.history.validations, v)
}

// endedHolds returns the tokens whose holds a batch takes out of the state.
func endedHolds(batch *fsm.Batch) (tokens []locks.Token) {
	for _, key := range batch.Deleted {
		if key.Kind == locks.KindHold {
			tokens = append(tokens, locks.Token(key.N))
		}
	}
	return tokens
}

// checkReads needs the holds' final spans, and so comes after checkHolds.
func (w *world) checkReads() {
	for _, v := range w.history.validations {
		h := v.hold
		if v.valid {
			w.checkValid(v)
		} else if v.answered < h.until && !w.history.attacked[h.token] {
			w.violateBetween(v.name, h.from, v.answered, "a believed hold was called invalid: %v, by %v", h, v)
		}
	}
}

// checkValid requires that the hold had neither ended in the log nor been
// succeeded, at the earliest time for which the answer may stand.
func (w *world) checkValid(v *validation) {
	h, earliest := v.hold, v.asked-v.allowance
	if at, ended := w.history.endedAt[h.token]; ended && at < earliest {
		w.violateBetween(v.name, at, v.answered, "a hold was called valid after its end at %s: %v, by %v",
			stamp(at), h, v)
	}
	for _, next := range w.history.holds {
		throughout := next.from < earliest && v.answered < next.until
		conflicts := next.token > h.token && next.share()+h.share() > 1 && slices.Contains(next.request.Names, v.name)
		if throughout && conflicts && !next.conversion {
			w.violateBetween(v.name, next.from, v.answered,
				"a hold was called valid beside its successor: %v and %v, by %v", h, next, v)
		}
	}
}
