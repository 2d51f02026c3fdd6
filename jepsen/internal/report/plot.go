package report

import (
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/quorlock/quorlock/jepsen/internal/check"
	"github.com/quorlock/quorlock/jepsen/internal/history"
)

// The plot's geometry, in pixels. A long run makes it wider, and it scrolls.
const (
	left, top, bottom = 56, 130, 430
	leastWidth        = 1040
	perSecond         = 10
	dot               = 2

	lowestLatency = 10 * time.Microsecond
	decades       = 6
)

// plot is latency over time, on a logarithmic scale.
type plot struct {
	Width, Left, Top, Bottom, Height int
	Times, Latencies                 []tick
	Faults, Outages                  []band
	Epochs                           []int
	Series                           []series
	end                              history.Time
}

type tick struct {
	At    int
	Label string
}

type band struct {
	X, Width, LabelX int
	Label, Title     string
}

type series struct{ Class, Path string }

func (p *plot) x(t history.Time) int {
	return left + int(float64(p.Width-left-10)*float64(t)/float64(p.end))
}

func y(latency time.Duration) int {
	height := math.Log10(float64(max(latency, lowestLatency))/float64(lowestLatency)) / decades
	return bottom - int((bottom-top)*min(height, 1))
}

func (p *plot) band(start, end history.Time, label, detail string) band {
	return band{
		X: p.x(start), Width: max(p.x(end)-p.x(start), 2), Label: label,
		Title: fmt.Sprintf("%.2f to %.2f s, %s", start.Seconds(), end.Seconds(), detail),
	}
}

func newPlot(h *history.History, gaps []outage) plot {
	p := plot{Left: left, Top: top, Bottom: bottom, Height: bottom - top, end: time.Second}
	for _, o := range h.Ops {
		p.end = max(p.end, o.Return)
	}
	for _, f := range h.Faults {
		p.end = max(p.end, f.End)
	}
	p.Width = max(leastWidth, int(p.end.Seconds())*perSecond)
	step := 10 * time.Second
	if p.end < 30*time.Second {
		step = 2 * time.Second
	}
	for t := history.Time(0); p.x(t) < p.Width-20; t += step {
		p.Times = append(p.Times, tick{p.x(t), fmt.Sprintf("%.0f s", t.Seconds())})
	}
	for i, latency := 0, lowestLatency; i <= decades; i, latency = i+1, latency*10 {
		p.Latencies = append(p.Latencies, tick{y(latency), latency.String()})
	}
	labelX := 0
	for _, f := range h.Faults {
		b := p.band(f.Start, f.End, f.Name, f.Name+": "+f.Detail)
		labelX = max(b.X+9, labelX+12) // mixed faults start together
		b.LabelX = labelX
		p.Faults = append(p.Faults, b)
	}
	for _, gap := range gaps {
		p.Outages = append(p.Outages, p.band(gap.Start, gap.End, "", "no service"))
	}
	for _, change := range check.EpochChanges(h) {
		p.Epochs = append(p.Epochs, p.x(change.By))
	}
	for _, class := range []string{"waited", "durable", "fast", "unknown"} {
		p.Series = append(p.Series, series{class, p.dots(h.Ops, class)})
	}
	return p
}

func classOf(o *history.Op) string {
	switch {
	case o.Carrier == "":
		return "" // the register is not the cluster's
	case o.Outcome == history.Unknown:
		return "unknown"
	case o.Waits:
		return "waited"
	case o.Fast:
		return "fast"
	default:
		return "durable"
	}
}

// dots returns a path with a dot for each operation, and none twice.
func (p *plot) dots(ops []*history.Op, class string) string {
	var path strings.Builder
	drawn := make(map[[2]int]bool)
	for _, o := range ops {
		if at := [2]int{p.x(o.Call) / dot, y(o.Return-o.Call) / dot}; classOf(o) == class && !drawn[at] {
			drawn[at] = true
			fmt.Fprintf(&path, "M%d %dh0", at[0]*dot, at[1]*dot)
		}
	}
	return path.String()
}
