// Package check judges a history. It shares no code with what it judges.
package check

import (
	"fmt"
	"slices"

	"github.com/quorlock/quorlock/jepsen/internal/history"
)

// Verdict is what a checker concludes. A worse one is greater.
type Verdict uint8

const (
	// Pass means that the guarantee was put to the test and held.
	Pass Verdict = iota
	// Inconclusive means that the run shows too little. It is not a pass.
	Inconclusive
	// Violation means that a guarantee was broken.
	Violation
)

func (v Verdict) String() string { return [...]string{"pass", "inconclusive", "violation"}[v] }

// Name names a checker.
type Name string

// The checkers.
const (
	LinearLocks    Name = "Durable locks are linearizable"
	LinearCounters Name = "Counters are linearizable"
	LinearValues   Name = "Values are linearizable"
	Once           Name = "A repeated change has one answer"
	Exclusion      Name = "Beliefs never overlap"
	Tokens         Name = "Tokens rise"
	CachedTokens   Name = "Only a cache repeats a token"
	Recalls        Name = "An idle cached hold gives way"
	Kept           Name = "A confirmed hold is never lost early"
	Lasting        Name = "Long-lived holds survive"
	Validation     Name = "A believed hold is valid"
	Reuse          Name = "An owner or a secret finds its hold"
	Conversions    Name = "No writer comes into a conversion"
	Deadlocks      Name = "Deadlocks are refused, and nothing else"
	Sequences      Name = "Sequences never repeat"
	Register       Name = "The register loses no update"
	Order          Name = "Queues keep their order"
	Replicas       Name = "Replicas are equal"
	Intact         Name = "Data folders stay whole"
	Recovery       Name = "The cluster recovers"
	Substance      Name = "The run tested something"
)

// Result is one checker's verdict, with its evidence.
type Result struct {
	Name    Name
	Verdict Verdict
	Summary string
	Witness []*history.Op // the few operations that show a violation
}

// A checker returns nil if the history has nothing for it. Substance decides whether that is acceptable.
type checker func(*history.History) *Result

var checkers = []struct {
	name Name
	run  checker
}{
	{LinearLocks, ifComplete(linearLocks)},
	{LinearCounters, ifComplete(linearCounters)},
	{LinearValues, ifComplete(linearValues)},
	{Once, once},
	{Exclusion, exclusion},
	{Tokens, tokens},
	{CachedTokens, cachedTokens},
	{Recalls, recalls},
	{Kept, kept},
	{Lasting, lasting},
	{Validation, validation},
	{Reuse, reuse},
	{Conversions, conversions},
	{Deadlocks, ifComplete(deadlocks)},
	{Sequences, sequences},
	{Register, register},
	{Order, order},
	{Replicas, replicas},
	{Intact, intact},
	{Recovery, recovery},
	{Substance, substance},
}

// ifComplete guards a checker that a missing operation would mislead.
func ifComplete(run checker) checker {
	return func(h *history.History) *Result {
		if !shown(h, history.Recorded) {
			return inconclusive("the history lacks the operations that were under way when it ended")
		}
		return run(h)
	}
}

// Results are those of all checkers for one history.
type Results []Result

// All runs every checker.
func All(h *history.History) (results Results) {
	for _, c := range checkers {
		if r := c.run(h); r != nil {
			r.Name = c.name
			results = append(results, *r)
		}
	}
	return results
}

// Verdict returns the worst.
func (rs Results) Verdict() (worst Verdict) {
	for _, r := range rs {
		worst = max(worst, r.Verdict)
	}
	return worst
}

// passed reports on n things, unless there were none.
func passed(n int, format string, args ...any) *Result {
	if n == 0 {
		return nil
	}
	return &Result{Summary: fmt.Sprintf("%d ", n) + fmt.Sprintf(format, args...)}
}

func violated(witness []*history.Op, format string, args ...any) *Result {
	return &Result{Verdict: Violation, Summary: fmt.Sprintf(format, args...), Witness: witness}
}

func inconclusive(format string, args ...any) *Result {
	return &Result{Verdict: Inconclusive, Summary: fmt.Sprintf(format, args...)}
}

func filter(ops []*history.Op, keep func(*history.Op) bool) []*history.Op {
	return slices.DeleteFunc(slices.Clone(ops), func(o *history.Op) bool { return !keep(o) })
}

func granted(o *history.Op) bool { return o.Hold != nil }

// index is operations under names, which it keeps in order of appearance so
// that a history always gets the same report.
type index struct {
	names []string
	ops   map[string][]*history.Op
}

func indexBy(ops []*history.Op, names func(*history.Op) []string) index {
	x := index{ops: make(map[string][]*history.Op)}
	for _, o := range ops {
		for _, name := range names(o) {
			if x.ops[name] == nil {
				x.names = append(x.names, name)
			}
			x.ops[name] = append(x.ops[name], o)
		}
	}
	return x
}

func byKey(ops []*history.Op) index {
	return indexBy(ops, func(o *history.Op) []string { return o.Keys })
}
