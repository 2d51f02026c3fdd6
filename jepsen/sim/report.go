package sim

import (
	"fmt"
	"strings"
	"time"
)

// goal is something that runs must achieve for their passing to mean anything.
type goal int

const (
	durableGrants goal = iota
	fastGrants
	lostHolds
	extensions
	conversions
	cancels
	queueOrders
	calmRefusals
	cacheHits
	cacheHandOvers
	hitsAfterFailover
	recalls
	triesAfterRecall
	additions
	draws
	writes
	exactAnswers
	staleAnswers
	breaks
	expiredSessions
	restores
	overlappingBatches
	refusedBatches
	sameNodeEpochs
	handOvers
	beforeCommit
	afterCommit
	insideFence
	leaseGivenUp
	beforeRecall
	featCount
)

var goalNames = [featCount]string{
	"durable grants", "grants from memory", "lost holds", "extensions", "upgrades and downgrades", "cancelled calls",
	"pairs of waiters in order", "refusals with no fault about", "cache hits", "hand-overs within a cache",
	"cache hits across a failover", "recalls", "tries that won after a recall",
	"additions", "sequence numbers", "replaced values",
	"validations after a read point", "validations from a stale view", "broken holds", "expired sessions",
	"restored snapshots", "batches beside another in flight", "refused batches", "new epochs on the same node", "hand-overs",
	"faults between a fast reply and its commit", "faults between a commit and its notice",
	"faults inside a fence", "faults as a lease is given up", "faults before a recall",
}

type tally [featCount]int

// violation is a broken guarantee.
type violation struct {
	text     string
	subject  string        // the name that it concerns, if any
	from, to time.Duration // the events that show it
}

// violate fails the run for something that began at from and shows now.
func (w *world) violate(subject string, from time.Duration, format string, args ...any) {
	w.violateBetween(subject, from, w.now, format, args...)
}

func (w *world) violateBetween(subject string, from, to time.Duration, format string, args ...any) {
	if w.failure == nil {
		w.failure = &violation{fmt.Sprintf(format, args...), subject, from, to}
	}
}

// wire is the subject of events that only a full trace shows.
const wire = "(wire)"

type trace struct{ lines []line }

type line struct {
	at      time.Duration
	subject string // names, or "" for an event that concerns all
	text    string
}

func (l line) String() string { return fmt.Sprintf("%11s  %s", stamp(l.at), l.text) }

func stamp(t time.Duration) string { return fmt.Sprintf("%.3fms", float64(t)/float64(ms)) }

func (w *world) log(subject, format string, args ...any) {
	if w.trace != nil {
		w.trace.lines = append(w.trace.lines, line{w.now, subject, fmt.Sprintf(format, args...)})
	}
}

// explain replays a seed that has failed, and returns the events that show why.
func explain(seed uint64) string {
	const most = 40
	w := run(seed, new(trace))
	v := w.failure
	if v == nil {
		return "it did not fail when it was replayed"
	}
	var shown []string
	for _, l := range w.trace.lines {
		concerns := l.subject == "" || (l.subject != wire &&
			(v.subject == "" || strings.Contains("+"+l.subject+"+", "+"+v.subject+"+")))
		if concerns && l.at >= v.from-50*ms && l.at <= v.to {
			shown = append(shown, l.String())
		}
	}
	if len(shown) > most {
		shown = append(append(shown[:most/2:most/2], fmt.Sprintf("%11s  (%d more)", "...", len(shown)-most)),
			shown[len(shown)-most/2:]...)
	}
	return v.text + "\n" + strings.Join(shown, "\n")
}
