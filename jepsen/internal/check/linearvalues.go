package check

import (
	"github.com/anishathalye/porcupine"

	"github.com/quorlock/quorlock/jepsen/internal/history"
)

func linearValues(h *history.History) *Result {
	ops := filter(h.Ops, func(o *history.Op) bool { return o.Kind == history.Put || o.Kind == history.Get })
	// No two puts have the same content, so a second version of one is a second application.
	versioned := make(map[uint64]*history.Op)
	for _, o := range filter(ops, func(o *history.Op) bool { return o.Version != 0 }) {
		content := o.Argument | o.Result // it has only one of them
		if first := versioned[content]; first != nil && first.Version != o.Version {
			return violated([]*history.Op{first, o},
				"one value of %s had versions %d and %d", o.Keys[0], first.Version, o.Version)
		}
		versioned[content] = o
	}
	return valueSpec.check(mergeCopies(ops), searchLimit)
}

// valueSpec is a register of digests, which is zero while there is no value.
// A put with a condition names the digest that it read with the version.
var valueSpec = specification{
	model: porcupine.Model{
		Init: func() any { return uint64(0) },
		Step: func(state, input, _ any) (bool, any) {
			value, o := state.(uint64), input.(*history.Op)
			switch {
			case o.Kind == history.Get:
				return o.Result == value, value
			case o.Expected == 0 || o.Expected == value:
				return o.Outcome != history.Refused, o.Argument
			default:
				return o.Outcome != history.OK, value
			}
		},
	},
	steps: wordSteps,
	needs: func(o, other *history.Op) bool { return other.Kind == history.Put && other.Argument == o.Result },
}
