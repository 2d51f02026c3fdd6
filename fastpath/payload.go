package fastpath

import (
	"encoding/binary"

	"github.com/quorlock/quorlock/locks"
)

// tag begins a field of a payload. A uvarint length and that many bytes follow.
type tag byte

const (
	tagName tag = iota + 1 // may repeat
	tagLabel
	tagSecret
	tagUnder
	tagKey
	tagData
	tagTag
	tagOperand
	tagExpect
	tagVersion
	tagListener
	tagAcked
	tagDetail
	tagCached // empty
)

func appendField[Text string | []byte](buf []byte, t tag, text Text) []byte {
	return append(binary.AppendUvarint(append(buf, byte(t)), uint64(len(text))), text...)
}

func appendNames(buf []byte, names []string) []byte {
	for _, name := range names {
		buf = appendField(buf, tagName, name)
	}
	return buf
}

func appendText(buf []byte, t tag, text string) []byte {
	if text == "" {
		return buf
	}
	return appendField(buf, t, text)
}

func appendNumber(buf []byte, t tag, n uint64) []byte {
	if n == 0 {
		return buf
	}
	return le.AppendUint64(append(buf, byte(t), 8), n)
}

// payload reads fields one at a time.
type payload struct {
	rest, field []byte
	bad         bool
}

func (p *payload) next() tag {
	t := tag(p.rest[0])
	size, n := binary.Uvarint(p.rest[1:])
	if n <= 0 || size > uint64(len(p.rest)-1-n) {
		p.rest, p.field, p.bad = nil, nil, true
		return t
	}
	body := p.rest[1+n:]
	p.field, p.rest = body[:size], body[size:]
	return t
}

func (p *payload) number() uint64 {
	if len(p.field) != 8 {
		p.bad = true
		return 0
	}
	return le.Uint64(p.field)
}

// name keeps at most one name over the limit: enough for the table to refuse the request.
func (p *payload) name(names []string) []string {
	if len(names) > locks.MaxKeys {
		return names
	}
	return append(names, string(p.field))
}
