package check

import (
	"math"
	"slices"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/quorlock/quorlock/jepsen/internal/history"
)

// never is the return of something that may take effect at any later time.
const never = history.Time(math.MaxInt64)

// searchLimit bounds the search of one group, which usually takes a millisecond.
const searchLimit = 20 * time.Second

// specification is a sequential object that groups of operations must look like.
type specification struct {
	model porcupine.Model
	// steps translates a group. Each step's Metadata is the operation that it came from.
	steps func(group []*history.Op) []porcupine.Operation
	// needs reports whether a reader must see other to understand o.
	needs func(o, other *history.Op) bool
}

func step(of *history.Op, input any, call, ret history.Time) porcupine.Operation {
	return porcupine.Operation{Input: input, Call: int64(call), Return: int64(ret), Metadata: of}
}

func (s specification) check(ops []*history.Op, limit time.Duration) *Result {
	groups := indexBy(filter(ops, func(o *history.Op) bool { return o.Group != "" }),
		func(o *history.Op) []string { return []string{o.Group} })
	var undecided *Result
	checked, unknown := 0, 0
	for _, name := range groups.names {
		group := groups.ops[name]
		steps := s.steps(group)
		switch porcupine.CheckOperationsTimeout(s.model, steps, limit) {
		case porcupine.Illegal:
			return violated(s.witness(steps, limit), "no order of the operations on %s explains their results", name)
		case porcupine.Unknown:
			undecided = inconclusive("the search of %s timed out after %v", name, limit)
		case porcupine.Ok:
		}
		checked += len(group)
		unknown += len(filter(group, func(o *history.Op) bool { return o.Outcome == history.Unknown }))
	}
	if undecided != nil {
		return undecided
	}
	return passed(checked, "operations in %d groups, %d with unknown outcomes", len(groups.names), unknown)
}

// witness returns the first operation that no order can take in, after the
// last few that the longest order did, and those that it depends on.
func (s specification) witness(steps []porcupine.Operation, limit time.Duration) (ops []*history.Op) {
	const context = 3
	_, info := porcupine.CheckOperationsVerbose(s.model, steps, limit)
	var longest []int
	for _, order := range info.PartialLinearizations()[0] {
		if len(order) > len(longest) || (len(order) == len(longest) && slices.Compare(order, longest) < 0) {
			longest = order
		}
	}
	stuck := -1
	for i := range steps {
		if !slices.Contains(longest, i) && (stuck < 0 || steps[i].Return < steps[stuck].Return) {
			stuck = i
		}
	}
	culprit := steps[stuck].Metadata.(*history.Op)
	for n, i := range longest {
		o := steps[i].Metadata.(*history.Op)
		if (n >= len(longest)-context || s.needs(culprit, o)) && o != culprit && !slices.Contains(ops, o) {
			ops = append(ops, o)
		}
	}
	return append(ops, culprit)
}

func linearCounters(h *history.History) *Result {
	return counterSpec.check(mergeCopies(filter(h.Ops, func(o *history.Op) bool {
		return o.Kind == history.Add || o.Kind == history.Swap || o.Kind == history.Load
	})), searchLimit)
}

// counterSpec is a word that starts at zero.
var counterSpec = specification{
	model: porcupine.Model{
		Init: func() any { return uint64(0) },
		Step: func(state, input, _ any) (bool, any) {
			value, o := state.(uint64), input.(*history.Op)
			legal := o.Outcome == history.Unknown || o.Result == value
			switch {
			case o.Kind == history.Add:
				return legal, value + o.Argument
			case o.Kind == history.Swap && value == o.Expected:
				return legal && o.Outcome != history.Refused, o.Argument
			case o.Kind == history.Swap:
				return legal && o.Outcome != history.OK, value
			default:
				return legal, value
			}
		},
	},
	steps: wordSteps,
	needs: func(_, _ *history.Op) bool { return false },
}

// wordSteps translates the operations on a counter or a value. A change with an unknown
// outcome never returns, so the search can put it anywhere, or after everything else.
func wordSteps(group []*history.Op) (steps []porcupine.Operation) {
	for _, o := range group {
		if o.Outcome != history.Unknown {
			steps = append(steps, step(o, o, o.Call, o.Return))
		} else if o.Kind != history.Load && o.Kind != history.Get {
			steps = append(steps, step(o, o, o.Call, never))
		}
	}
	return steps
}
