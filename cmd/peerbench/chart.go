package main

import (
	"bytes"
	"fmt"
	"html"
	"math"
	"os"
	"slices"
	"strings"
)

// writeChart draws the rates as bars on a logarithmic axis, under the names of their set-ups. Times are left to the tables.
func writeChart(path string, results []result) error {
	const (
		left, decade, width = 290, 100, 1160
		lowest, highest     = 1, 7 // powers of ten
		bar                 = 16
	)
	x := func(rate float64) float64 { return left + decade*max(math.Log10(rate)-lowest, 0) }
	var bars, axis bytes.Buffer
	y := 44
	for _, res := range results {
		rates := slices.DeleteFunc(slices.Clone(res.rows), func(r row) bool { return r.entries[0].work.timed() })
		if len(rates) > 0 {
			fmt.Fprintf(&bars, `<text x="%d" y="%d" text-anchor="end" font-weight="bold">%s</text>`+"\n",
				left-10, y+12, res.heading())
			y += bar + 6
		}
		for _, r := range rates {
			fmt.Fprintf(&bars, `<text x="%d" y="%d" text-anchor="end">%s</text>`+"\n", left-10, y+12, r.name)
			for i, e := range r.entries {
				colour, rate := "#9aa5b1", e.figures.median()
				if i == 0 {
					colour = "#1769aa"
				} else if strings.HasPrefix(e.system.label(), "Quorlock") {
					colour = "#a3c7e6"
				}
				fmt.Fprintf(&bars, `<rect x="%d" y="%d" width="%.0f" height="%d" fill="%s"/><text x="%.0f" y="%d" font-size="11">%s  %s (%s)</text>`+"\n",
					left, y, x(rate)-left, bar-2, colour, x(rate)+5, y+11, number(rate),
					html.EscapeString(e.system.label()), e.guarantee())
				y += bar
			}
			y += 12
		}
	}
	for power := lowest; power <= highest; power++ {
		at := x(math.Pow10(power))
		fmt.Fprintf(&axis, `<path d="M%.0f 36V%d" stroke="#e4e7eb"/><text x="%.0f" y="%d" text-anchor="middle" font-size="11">%s</text>`+"\n",
			at, y, at, y+14, number(math.Pow10(power)))
	}
	return os.WriteFile(path, fmt.Appendf(nil, `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %d" font-family="sans-serif" font-size="13" fill="#1f2933">
<rect width="100%%" height="100%%" fill="#fff"/>
<text x="%d" y="22" font-weight="bold">Cycles a second (logarithmic)</text>
%s%s</svg>
`, width, y+26, left, &axis, &bars), 0o644)
}
