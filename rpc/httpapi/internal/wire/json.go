package wire

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"math"
	"reflect"
	"strconv"
	"time"
	"unicode/utf16"
	"unicode/utf8"
)

// Marshal returns one line of JSON. It is given only the API's own types,
// which cannot fail.
func Marshal(v any) []byte {
	var b bytes.Buffer
	e := json.NewEncoder(&b)
	e.SetEscapeHTML(false)
	if err := e.Encode(v); err != nil {
		panic(err)
	}
	return b.Bytes()
}

// mistyped is the error to which the decoder adds the field's name.
func mistyped[T any]() error { return &json.UnmarshalTypeError{Type: reflect.TypeFor[T]()} }

// Text is any bytes: a JSON string if they are UTF-8, else {"base64": "..."}.
type Text string

type encodedText struct {
	Base64 *[]byte `json:"base64"`
}

func (Text) expected() string { return `a string of valid Unicode, or {"base64": "..."}` }

func (t Text) MarshalJSON() ([]byte, error) {
	if utf8.ValidString(string(t)) {
		return Marshal(string(t)), nil
	}
	return Marshal(encodedText{new([]byte(t))}), nil
}

func (t *Text) UnmarshalJSON(raw []byte) error {
	var encoded encodedText
	switch {
	case json.Unmarshal(raw, (*string)(t)) == nil && lossless(raw):
	case json.Unmarshal(raw, &encoded) == nil && encoded.Base64 != nil:
		*t = Text(*encoded.Base64)
	default:
		return mistyped[Text]()
	}
	return nil
}

// lossless reports whether a well-formed JSON string decodes as written. Package
// json puts U+FFFD for what it cannot, which would make one lock of two names.
func lossless(raw []byte) bool {
	for i := 0; i < len(raw); i++ {
		if raw[i] != '\\' {
			continue
		}
		if first := escapedUnit(raw[i:]); utf16.IsSurrogate(first) {
			i += unitEscapeSize
			if utf16.DecodeRune(first, escapedUnit(raw[i:])) == utf8.RuneError {
				return false
			}
		}
		i++ // what is escaped may be a backslash
	}
	return utf8.Valid(raw)
}

const unitEscapeSize = len(`\u0000`)

// escapedUnit returns the UTF-16 code unit whose escape begins text, or else zero.
func escapedUnit(text []byte) rune {
	var unit [2]byte
	if len(text) >= unitEscapeSize && text[0] == '\\' && text[1] == 'u' {
		_, _ = hex.Decode(unit[:], text[2:unitEscapeSize]) // package json has checked the digits
	}
	return rune(binary.BigEndian.Uint16(unit[:]))
}

// Uint64 is 64 bits, as a decimal string because JavaScript rounds such numbers.
// It is also read from a number that JavaScript cannot have rounded.
type Uint64 uint64

func (Uint64) expected() string {
	return "an unsigned 64-bit integer in a string, or a number below 2^53"
}

func (w Uint64) MarshalJSON() ([]byte, error) {
	return strconv.AppendQuote(nil, strconv.FormatUint(uint64(w), 10)), nil
}

func (w *Uint64) UnmarshalJSON(raw []byte) error {
	digits, quoted := unquote(raw)
	n, err := strconv.ParseUint(digits, 10, 64)
	*w = Uint64(n)
	if err != nil || (!quoted && n >= 1<<53) {
		return mistyped[Uint64]()
	}
	return nil
}

// Delta is a Uint64 that may be written as negative.
type Delta Uint64

func (Delta) expected() string { return "a 64-bit integer in a string, or a number within ±2^53" }

func (d *Delta) UnmarshalJSON(raw []byte) error {
	digits, quoted := unquote(raw)
	if n, err := strconv.ParseInt(digits, 10, 64); err == nil && n < 0 && (quoted || n > -1<<53) {
		*d = Delta(n)
	} else if (*Uint64)(d).UnmarshalJSON(raw) != nil {
		return mistyped[Delta]()
	}
	return nil
}

func unquote(raw []byte) (s string, quoted bool) {
	if raw[0] == '"' {
		return string(raw[1 : len(raw)-1]), true
	}
	return string(raw), false
}

// Millis is a duration in whole milliseconds, rounded down.
type Millis time.Duration

// MaxDuration is far enough from overflow for any sum of a few.
const MaxDuration = 10 * 365 * 24 * time.Hour

func (Millis) expected() string { return "a whole number of milliseconds, from 0 to ten years" }

func (m Millis) MarshalJSON() ([]byte, error) {
	return strconv.AppendInt(nil, time.Duration(m).Milliseconds(), 10), nil
}

func (m *Millis) UnmarshalJSON(raw []byte) error {
	var n float64
	if json.Unmarshal(raw, &n) != nil || n != math.Trunc(n) || n < 0 || n > float64(MaxDuration.Milliseconds()) {
		return mistyped[Millis]()
	}
	*m = Millis(time.Duration(n) * time.Millisecond)
	return nil
}
