package dlock

import (
	"errors"
	"strconv"
	"strings"

	"github.com/quorlock/quorlock/rpc/internal/gateway"
)

const (
	maxPayload = 128 << 10
	maxDigits  = 9
	maxDepth   = 16
)

var (
	errPrefix    = errors.New("invalid length prefix")
	errTooLong   = errors.New("tnetstring is too long")
	errUndecoded = errors.New("payload cannot be decoded")
)

// kind is a tnetstring's type byte.
type kind byte

const (
	kindString kind = ','
	kindInt    kind = '#'
	kindFloat  kind = '^'
	kindBool   kind = '!'
	kindNull   kind = '~'
	kindList   kind = ']'
	kindDict   kind = '}'
)

// value is a tnetstring that has been checked.
type value struct {
	kind    kind
	payload string
	items   []value // a list's; a dictionary's keys and values in turn
}

func text(s string) value { return value{kind: kindString, payload: s} }

func list(items ...value) value {
	var payload strings.Builder
	for _, item := range items {
		payload.WriteString(item.encode())
	}
	return value{kindList, payload.String(), items}
}

func (v value) encode() string {
	return strconv.Itoa(len(v.payload)) + ":" + v.payload + string(v.kind)
}

// number reads the value as Python would, for which booleans are 0 and 1.
func (v value) number() (n float64, ok bool) {
	switch v.kind {
	case kindInt, kindFloat:
		n, err := strconv.ParseFloat(v.payload, 64)
		return n, err == nil || errors.Is(err, strconv.ErrRange)
	case kindBool:
		if v.payload == "true" {
			n = 1
		}
		return n, true
	default:
		return 0, false
	}
}

func readValue(in gateway.Input) (value, error) {
	size := 0
	for digits := 0; ; digits++ {
		c, err := in.ReadByte()
		if err != nil {
			return value{}, err
		} else if c == ':' && digits > 0 {
			break
		} else if c < '0' || c > '9' || digits == maxDigits {
			return value{}, errPrefix
		}
		size = size*10 + int(c-'0')
	}
	if size > maxPayload {
		return value{}, errTooLong
	}
	data, err := gateway.ReadBytes(in, size+1)
	if err != nil {
		return value{}, err
	}
	v := value{kind: kind(data[size]), payload: string(data[:size])}
	if !v.decode(maxDepth) {
		return value{}, errUndecoded
	}
	return v, nil
}

// decode checks the payload against the kind, and fills in the items.
func (v *value) decode(depth int) bool {
	switch v.kind {
	case kindString:
		return true
	case kindInt, kindFloat:
		_, ok := v.number()
		return ok && (v.kind == kindFloat || strings.TrimLeft(v.payload, "+-0123456789") == "")
	case kindBool:
		return v.payload == "true" || v.payload == "false"
	case kindNull:
		return v.payload == ""
	case kindList, kindDict:
		return depth > 0 && v.decodeItems(depth-1) && (v.kind == kindList || len(v.items)%2 == 0)
	default:
		return false
	}
}

func (v *value) decodeItems(depth int) bool {
	for rest := v.payload; rest != ""; {
		prefix, after, _ := strings.Cut(rest, ":")
		size, err := strconv.ParseUint(prefix, 10, 31)
		if err != nil || int(size) >= len(after) {
			return false
		}
		item := value{kind: kind(after[size]), payload: after[:size]}
		if !item.decode(depth) {
			return false
		}
		v.items, rest = append(v.items, item), after[size+1:]
	}
	return true
}
