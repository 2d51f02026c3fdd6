package main

import (
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
)

// round keeps three significant digits.
func round(x float64) float64 {
	if x <= 0 || math.IsInf(x, 0) {
		return x
	}
	unit := math.Pow(10, math.Floor(math.Log10(x))-2)
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(math.Round(x/unit)*unit, 'g', 3, 64), 64)
	return rounded
}

func number(x float64) string {
	text := strconv.FormatFloat(round(x), 'f', -1, 64)
	for i := len(text) - 3; i > 0 && round(x) >= 1000 && !math.IsInf(x, 0); i -= 3 {
		text = text[:i] + "," + text[i:]
	}
	return text
}

func short(d time.Duration) string {
	switch {
	case d < time.Microsecond:
		return number(float64(d)) + " ns"
	case d < time.Millisecond:
		return number(float64(d)/1e3) + " µs"
	default:
		return number(float64(d)/1e6) + " ms"
	}
}

func (e *entry) guarantee() string {
	if w, ok := e.work.(throughput); ok && w.validate {
		return "exact"
	}
	return e.system.guarantee()
}

func (e *entry) format(figure float64) string {
	if e.work.timed() {
		return short(time.Duration(figure * 1e9))
	}
	return number(figure)
}

func (res result) heading() string { return strings.ToUpper(res.setUp[:1]) + res.setUp[1:] }

// print writes a Markdown table, and returns how many aims were missed.
func (res result) print(out io.Writer) (missed int) {
	fmt.Fprintf(out, "### %s\n\n%s\n\n", res.heading(), res.limits)
	fmt.Fprintln(out, "| Work | System | Guarantee | Median | Range | p50 | p99 | Quorlock's lead | Aim |")
	fmt.Fprintln(out, "|---|---|---|--:|--:|--:|--:|--:|--:|")
	for _, r := range res.rows {
		for i, e := range r.entries {
			name, lead := r.name, ""
			if i > 0 {
				name, lead = "", number(r.advantage(e))+" ×"
			}
			median := e.format(e.figures.median())
			if !e.work.timed() {
				median += "/s"
			}
			if r.bound != nil {
				median += fmt.Sprintf(" (%s %s)", number(res.inUnits(r, e)), r.bound.unit)
			}
			var p50, p99 string
			if e.latency.count > 0 {
				p50, p99 = short(e.latency.percentile(50)), short(e.latency.percentile(99))
			}
			aim, met := res.aim(r, e)
			if !met {
				aim += ", missed"
				missed++
			}
			fmt.Fprintf(out, "| %s | %s | %s | %s | %s – %s | %s | %s | %s | %s |\n", name, e.system.label(),
				e.guarantee(),
				median, e.format(slices.Min(e.figures)), e.format(slices.Max(e.figures)), p50, p99, lead, aim)
		}
	}
	fmt.Fprintln(out)
	return missed
}

// inUnits is an entry's median in the units of its row's bound.
func (res result) inUnits(r row, e *entry) float64 {
	return e.figures.median() / r.bound.length(res.limits).Seconds()
}

// aim returns nothing, and true, for an entry that has none.
func (res result) aim(r row, e *entry) (text string, met bool) {
	switch {
	case e.target > 0:
		return number(e.target) + " ×", r.advantage(e) >= e.target
	case e == r.entries[0] && r.bound != nil && r.bound.most > 0:
		return number(r.bound.most) + " " + r.bound.unit, res.inUnits(r, e) <= r.bound.most
	default:
		return "", true
	}
}
