// Package resp reads Redis's commands and writes its replies, in RESP2 and RESP3.
package resp

import (
	"fmt"
	"math"
	"strconv"
	"strings"
)

// Version is 2 or 3.
type Version int

// The versions. A connection starts with RESP2.
const (
	RESP2 Version = 2
	RESP3 Version = 3
)

// Kind is a type of RESP3, as its first byte.
type Kind byte

// The kinds.
const (
	KindNull      Kind = '_'
	KindStatus    Kind = '+'
	KindError     Kind = '-'
	KindInteger   Kind = ':'
	KindString    Kind = '$'
	KindArray     Kind = '*'
	KindMap       Kind = '%' // Items has keys and values in turn
	KindSet       Kind = '~'
	KindBoolean   Kind = '#' // Integer is 0 or 1
	KindDouble    Kind = ','
	KindBigNumber Kind = '('
	KindVerbatim  Kind = '=' // Text begins with a format of three bytes and a colon
)

// Value is a reply.
type Value struct {
	Kind    Kind
	Text    string
	Integer int64
	Items   []Value
}

// Replies that never vary.
var (
	Null = Value{Kind: KindNull}
	OK   = Status("OK")
)

// Status returns a simple string.
func Status(text string) Value { return Value{Kind: KindStatus, Text: text} }

// Error returns an error, whose first word should be its code.
func Error(text string) Value { return Value{Kind: KindError, Text: text} }

// Errorf is Error with a format.
func Errorf(format string, args ...any) Value { return Error(fmt.Sprintf(format, args...)) }

// Integer returns an integer.
func Integer(n int64) Value { return Value{Kind: KindInteger, Integer: n} }

// Flag returns the integer 1 or 0.
func Flag(set bool) Value {
	if set {
		return Integer(1)
	}
	return Integer(0)
}

// String returns a bulk string.
func String(text string) Value { return Value{Kind: KindString, Text: text} }

// Array returns an array.
func Array(items ...Value) Value { return Value{Kind: KindArray, Items: items} }

// Double returns a floating-point number.
func Double(f float64) Value { return Value{Kind: KindDouble, Text: FormatFloat(f, 17)} }

// FormatFloat formats as C's %g does with so many digits.
func FormatFloat(f float64, digits int) string {
	switch {
	case math.IsNaN(f):
		return "nan"
	case math.IsInf(f, 1):
		return "inf"
	case math.IsInf(f, -1):
		return "-inf"
	}
	return strconv.FormatFloat(f, 'g', digits, 64)
}

// ParseInteger takes only the one way to write each number, as Redis does.
func ParseInteger(text string) (n int64, ok bool) {
	n, err := strconv.ParseInt(text, 10, 64)
	return n, err == nil && strconv.FormatInt(n, 10) == text
}

// Size is about what the value takes in memory, which is more than on the wire.
func (v Value) Size() int {
	size := 64 + len(v.Text)
	for _, item := range v.Items {
		size += item.Size()
	}
	return size
}

// oneLine keeps text that a client or a script has chosen from ending its line.
var oneLine = strings.NewReplacer("\r", " ", "\n", " ")

// Append appends the value's wire form.
func (v Value) Append(to []byte, version Version) []byte {
	if version == RESP2 {
		v = v.inRESP2()
	}
	if v.Kind == KindNull && version == RESP2 {
		return append(to, "$-1\r\n"...)
	}
	to = append(to, byte(v.Kind))
	switch v.Kind {
	case KindNull:
	case KindInteger:
		to = strconv.AppendInt(to, v.Integer, 10)
	case KindBoolean:
		to = append(to, "ft"[v.Integer])
	case KindString, KindVerbatim:
		to = append(append(strconv.AppendInt(to, int64(len(v.Text)), 10), "\r\n"...), v.Text...)
	case KindArray, KindSet:
		to = strconv.AppendInt(to, int64(len(v.Items)), 10)
	case KindMap:
		to = strconv.AppendInt(to, int64(len(v.Items)/2), 10)
	default:
		to = append(to, oneLine.Replace(v.Text)...)
	}
	to = append(to, "\r\n"...)
	for _, item := range v.Items {
		to = item.Append(to, version)
	}
	return to
}

func (v Value) inRESP2() Value {
	switch v.Kind {
	case KindMap, KindSet:
		v.Kind = KindArray
	case KindBoolean:
		v.Kind = KindInteger
	case KindDouble, KindBigNumber:
		v.Kind = KindString
	case KindVerbatim:
		v.Kind, v.Text = KindString, v.Text[len("txt:"):]
	default:
	}
	return v
}
