package wire

import (
	"bytes"
	"encoding/binary"
	"unicode/utf16"
	"unicode/utf8"
)

// asUTF8 takes a body as editors and PowerShell save it: with a byte-order mark,
// in UTF-8 or UTF-16. It replaces nothing, which could make one lock of two names.
func asUTF8(body []byte) ([]byte, error) {
	var order binary.ByteOrder
	switch {
	case bytes.HasPrefix(body, []byte{0xff, 0xfe}):
		order = binary.LittleEndian
	case bytes.HasPrefix(body, []byte{0xfe, 0xff}):
		order = binary.BigEndian
	default:
		return bytes.TrimPrefix(body, []byte("\ufeff")), nil
	}
	text := make([]byte, 0, len(body)/2)
	for rest := body[2:]; len(rest) > 0; {
		r, size := decodeUTF16(rest, order)
		if size == 0 {
			return nil, Invalid("the body is marked as UTF-16, but is not; send UTF-8")
		}
		text, rest = utf8.AppendRune(text, r), rest[size:]
	}
	return text, nil
}

// decodeUTF16 returns the first character and its size, which is 0 if there is no whole one.
func decodeUTF16(data []byte, order binary.ByteOrder) (r rune, size int) {
	if len(data) < 2 {
		return 0, 0
	}
	r = rune(order.Uint16(data))
	if !utf16.IsSurrogate(r) {
		return r, 2
	}
	if len(data) < 4 {
		return 0, 0
	}
	r = utf16.DecodeRune(r, rune(order.Uint16(data[2:])))
	if r == utf8.RuneError {
		return 0, 0
	}
	return r, 4
}
