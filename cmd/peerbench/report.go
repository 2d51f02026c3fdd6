package main

import (
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"
	"time"
)

// round keeps three significant digits.
func round(x float64) float64 {
	if x <= 0 {
		return 0
	}
	unit := math.Pow(10, math.Floor(math.Log10(x))-2)
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(math.Round(x/unit)*unit, 'g', 3, 64), 64)
	return rounded
}

func number(x float64) string {
	text := strconv.FormatFloat(round(x), 'f', -1, 64)
	for i := len(text) - 3; i > 0 && round(x) >= 1000; i -= 3 {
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
	if e.load.validate {
		return "exact"
	}
	return e.system.guarantee()
}

func (e *entry) format(figure float64) string {
	if e.fault != 0 {
		return short(time.Duration(figure * 1e9))
	}
	return number(figure)
}

// printTable writes Markdown, and returns how many targets were missed.
func printTable(out io.Writer, rows []row) (missed int) {
	fmt.Fprintln(out, "| Work | System | Guarantee | Median | Range | p50 | p99 | Quorlock's lead | Aim |")
	fmt.Fprintln(out, "|---|---|---|--:|--:|--:|--:|--:|--:|")
	for _, r := range rows {
		for i, e := range r.entries {
			var name, lead, aim, p50, p99 string
			name = r.name
			if i > 0 {
				name, lead = "", number(r.advantage(e))+" ×"
			}
			if e.target > 0 {
				aim = number(e.target) + " ×"
				if r.advantage(e) < e.target {
					aim += ", missed"
					missed++
				}
			}
			median := e.format(e.figures.median())
			if e.fault == 0 {
				median, p50, p99 = median+"/s", short(e.latency.percentile(50)), short(e.latency.percentile(99))
			}
			fmt.Fprintf(out, "| %s | %s | %s | %s | %s – %s | %s | %s | %s | %s |\n", name, e.system.label(),
				e.guarantee(),
				median, e.format(slices.Min(e.figures)), e.format(slices.Max(e.figures)), p50, p99, lead, aim)
		}
	}
	return missed
}
