// Package saved reads credential files as people save them.
package saved

import (
	"bytes"
	"encoding/binary"
	"errors"
	"regexp"
	"strings"
	"unicode/utf16"
)

// tidy gives text one kind of line end, and drops the invisible marks that
// editors add, which joining files leaves in the middle.
var tidy = strings.NewReplacer("\r\n", "\n", "\r", "\n", "\ufeff", "", "\u200b", "", "\x1a", "")

// narrowRun finds what was appended to a UTF-16 file as plain bytes.
var narrowRun = regexp.MustCompile(`-----[A-Z]|role=[a-z]`)

// Text reads a file as UTF-8 or UTF-16, with or without a byte-order mark.
func Text(data []byte) (string, error) {
	var order binary.ByteOrder
	switch {
	case len(data) < 2:
	case bytes.HasPrefix(data, []byte{0xff, 0xfe}), data[0] != 0 && data[1] == 0:
		order = binary.LittleEndian
	case bytes.HasPrefix(data, []byte{0xfe, 0xff}), data[0] == 0 && data[1] != 0:
		order = binary.BigEndian
	}
	text := string(data)
	if order != nil {
		units := make([]uint16, len(data)/2)
		for i := range units {
			units[i] = order.Uint16(data[2*i:])
		}
		text = string(utf16.Decode(units))
	}
	if strings.Contains(text, "\x00") || (order != nil && (len(data)%2 != 0 || narrowRun.Match(data))) {
		return "", errors.New("it is not text in UTF-8 or UTF-16, or it mixes the two")
	}
	return tidy.Replace(text), nil
}

// Passphrase returns the first line that is not empty. Spaces count.
func Passphrase(data []byte) ([]byte, error) {
	text, err := Text(data)
	if err != nil {
		return nil, err
	}
	line, _, _ := strings.Cut(strings.TrimLeft(text, "\n"), "\n")
	if line == "" {
		return nil, errors.New("it has no passphrase")
	}
	return []byte(line), nil
}
