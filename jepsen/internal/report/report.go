// Package report turns a judged history into one self-contained HTML page.
package report

import (
	"bytes"
	"cmp"
	_ "embed"
	"fmt"
	"html/template"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/quorlock/quorlock/jepsen/internal/check"
	"github.com/quorlock/quorlock/jepsen/internal/history"
)

//go:embed report.html
var source string

var page = template.Must(template.New("report").Funcs(template.FuncMap{
	"seconds": func(t history.Time) string { return fmt.Sprintf("%.2f s", t.Seconds()) },
	"precise": history.Seconds,
	"join":    strings.Join,
	"spans":   spans,
}).Parse(source))

// Write renders the report to path.
func Write(path string, h *history.History, results check.Results) error {
	gaps := outages(h)
	view := struct {
		*history.History
		Results    check.Results
		Plot       plot
		Longest    []outage
		Outages    int
		Without    time.Duration
		Threshold  time.Duration
		ByWorkload []tally
	}{History: h, Results: results, Plot: newPlot(h, gaps), Outages: len(gaps), Threshold: outageAfter,
		ByWorkload: tallies(h)}
	for _, gap := range gaps {
		view.Without += gap.Length()
	}
	slices.SortStableFunc(gaps, func(a, b outage) int { return cmp.Compare(b.Length(), a.Length()) })
	view.Longest = gaps[:min(len(gaps), 8)]
	var html bytes.Buffer
	if err := page.Execute(&html, view); err != nil {
		return err
	}
	return os.WriteFile(path, html.Bytes(), 0o644)
}

// outageAfter is the shortest silence that counts. The workloads leave far shorter ones.
const outageAfter = 250 * time.Millisecond

// outage is a time in which no client got an answer that needed the leader.
type outage struct {
	Start, End history.Time
	Faults     []string
}

func (o outage) Length() time.Duration { return o.End - o.Start }

func outages(h *history.History) (gaps []outage) {
	var served []history.Time
	var first, last history.Time
	for _, o := range h.Ops {
		first, last = cmp.Or(first, o.Call), o.Call
		if o.Outcome != history.Unknown && o.Carrier != "" && o.Kind != history.Validate {
			served = append(served, o.Return)
		}
	}
	served = append(slices.DeleteFunc(served, func(t history.Time) bool { return t > last }), first, last)
	slices.Sort(served)
	for i := 1; i < len(served); i++ {
		gap := outage{Start: served[i-1], End: served[i]}
		if gap.Length() < outageAfter {
			continue
		}
		for _, f := range h.Faults {
			if f.Start < gap.End && gap.Start < f.End {
				gap.Faults = append(gap.Faults, f.Name)
			}
		}
		gaps = append(gaps, gap)
	}
	return gaps
}

// tally is one workload's outcomes, and the latency of those that had an answer.
type tally struct {
	Name                 string
	OK, Refused, Unknown int
	Median, P99          string
}

func tallies(h *history.History) (all []tally) {
	for _, name := range h.Run.Workloads {
		counts := make(map[history.Outcome]int)
		var latencies []time.Duration
		for _, o := range h.Ops {
			if o.Workload != name {
				continue
			}
			counts[o.Outcome]++
			if o.Outcome != history.Unknown && o.Carrier != "" {
				latencies = append(latencies, o.Return-o.Call)
			}
		}
		t := tally{
			Name: name, OK: counts[history.OK], Refused: counts[history.Refused], Unknown: counts[history.Unknown],
		}
		slices.Sort(latencies)
		if len(latencies) > 0 {
			at := func(percent int) string {
				return fmt.Sprintf("%.1f ms", latencies[len(latencies)*percent/100].Seconds()*1000)
			}
			t.Median, t.P99 = at(50), at(99)
		}
		all = append(all, t)
	}
	return all
}

// span is an operation of a witness, placed in percent of the time that they cover.
type span struct {
	*history.Op
	Left, Width, Belief float64
}

func spans(witness []*history.Op) (placed []span) {
	end := func(o *history.Op) history.Time {
		if o.Believed() {
			return o.Hold.Until
		}
		return o.Return
	}
	from, to := witness[0].Call, history.Time(0)
	for _, o := range witness {
		from, to = min(from, o.Call), max(to, end(o))
	}
	percent := func(d time.Duration) float64 { return float64(10000*d/max(to-from, 1)) / 100 }
	for _, o := range witness {
		placed = append(placed, span{o, percent(o.Call - from), percent(o.Return - o.Call), percent(end(o) - o.Return)})
	}
	return placed
}
