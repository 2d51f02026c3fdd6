// Package output prints text, tables and JSON that are safe to show on a
// terminal. Any client can choose a name or a label, so none is printed raw.
package output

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

// Warn prints a message on standard error. It may quote what others have stored.
func Warn(message string) {
	fmt.Fprintln(os.Stderr, "quorlock:", Escape(strings.TrimRight(message, "\n"), "\n\t"))
}

// Safe returns text as it is if a terminal would show just that, and otherwise
// quoted as in Go. No two texts look the same.
func Safe(text string) string {
	if text == "-" || strings.HasPrefix(text, `"`) || strings.TrimSpace(text) != text || Escape(text, "") != text {
		return strconv.Quote(text)
	}
	return text
}

// Escape spells out control characters, invisible ones and bytes
// that are not UTF-8, except those in keep.
func Escape(text, keep string) string {
	var b strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		piece := text[:size]
		if utf8.ValidString(piece) && (strconv.IsPrint(r) || strings.Contains(keep, piece)) {
			b.WriteString(piece)
		} else {
			quoted := strconv.Quote(piece)
			b.WriteString(quoted[1 : len(quoted)-1])
		}
		text = text[size:]
	}
	return b.String()
}

// JSON prints one line. It escapes more than JSON requires, because JSON
// is read in terminals too.
func JSON[View any](w io.Writer, view View) error {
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

// BytesIfBinary returns nil for valid UTF-8, and otherwise the bytes. A JSON
// string cannot carry those, so they go in a field whose name ends in _base64.
func BytesIfBinary(s string) []byte {
	if utf8.ValidString(s) {
		return nil
	}
	return []byte(s)
}

// Decimal is a 64-bit number. JSON has it as a string, because jq and
// JavaScript round numbers above 2⁵³.
type Decimal uint64

func (d Decimal) String() string               { return strconv.FormatUint(uint64(d), 10) }
func (d Decimal) MarshalText() ([]byte, error) { return []byte(d.String()), nil }

// Table aligns columns. It makes every cell safe, and shows an empty one as "-".
type Table struct{ w *tabwriter.Writer }

func NewTable(w io.Writer, headers ...string) Table {
	t := Table{tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)}
	if len(headers) > 0 {
		t.Row(headers...)
	}
	return t
}

func (t Table) Row(cells ...string) {
	shown := make([]string, len(cells))
	for i, cell := range cells {
		shown[i] = Safe(cell)
		if cell == "" {
			shown[i] = "-"
		}
	}
	fmt.Fprintln(t.w, strings.Join(shown, "\t"))
}

func (t Table) Flush() error { return t.w.Flush() }

// Duration shows a duration to about three figures.
func Duration(d time.Duration) string {
	unit := time.Duration(1)
	for d/unit >= 1000 && unit < time.Second {
		unit *= 10
	}
	return d.Round(unit).String()
}

// Count returns a number with its noun, as in "2 holds".
func Count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return strconv.Itoa(n) + " " + noun
}

func IsTerminal(f *os.File) bool { return isatty.IsTerminal(f.Fd()) }
