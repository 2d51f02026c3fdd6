package main

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/mattn/go-isatty"
)

// safe returns text as it is if a terminal would show just that, and otherwise
// quoted as in Go. No two texts look the same.
func safe(text string) string {
	if text == "-" || strings.HasPrefix(text, `"`) || strings.TrimSpace(text) != text || escapeUnprintable(text, "") != text {
		return strconv.Quote(text)
	}
	return text
}

// escapeUnprintable spells out control characters, invisible ones and bytes
// that are not UTF-8, except those in keep.
func escapeUnprintable(text, keep string) string {
	var b strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		if piece := text[:size]; utf8.ValidString(piece) && (strconv.IsPrint(r) || strings.Contains(keep, piece)) {
			b.WriteString(piece)
		} else {
			quoted := strconv.Quote(piece)
			b.WriteString(quoted[1 : len(quoted)-1])
		}
		text = text[size:]
	}
	return b.String()
}

// printJSON prints one line. It escapes more than JSON requires, because JSON
// is read in terminals too.
func printJSON[View any](w io.Writer, view View) error {
	var raw, b strings.Builder
	encoder := json.NewEncoder(&raw)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(view); err != nil {
		return err
	}
	for _, r := range raw.String() {
		if r == '\n' || strconv.IsPrint(r) {
			b.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&b, `\u%04x`, unit)
		}
	}
	_, err := io.WriteString(w, b.String())
	return err
}

// unlessText returns the bytes of what a JSON string cannot carry, for a
// field beside it whose name ends in _base64.
func unlessText(s string) []byte {
	if utf8.ValidString(s) {
		return nil
	}
	return []byte(s)
}

// decimal is a 64-bit number. JSON has it as a string, because jq and
// JavaScript round numbers above 2⁵³.
type decimal uint64

func (d decimal) String() string               { return strconv.FormatUint(uint64(d), 10) }
func (d decimal) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// table aligns columns. It makes every cell safe, and shows an empty one as "-".
type table struct{ w *tabwriter.Writer }

func newTable(w io.Writer, headers ...string) table {
	t := table{tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)}
	if len(headers) > 0 {
		t.row(headers...)
	}
	return t
}

func (t table) row(cells ...string) {
	shown := make([]string, len(cells))
	for i, cell := range cells {
		if shown[i] = safe(cell); cell == "" {
			shown[i] = "-"
		}
	}
	fmt.Fprintln(t.w, strings.Join(shown, "\t"))
}

func (t table) flush() error { return t.w.Flush() }

// roughly shows a duration to about three figures.
func roughly(d time.Duration) string {
	unit := time.Duration(1)
	for d/unit >= 1000 && unit < time.Second {
		unit *= 10
	}
	return d.Round(unit).String()
}

func counted(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return strconv.Itoa(n) + " " + noun
}

func isTerminal(f *os.File) bool { return isatty.IsTerminal(f.Fd()) }
