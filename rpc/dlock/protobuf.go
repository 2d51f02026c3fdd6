package dlock

import (
	"encoding/binary"
	"errors"
	"io"
	"strings"
	"time"

	"google.golang.org/protobuf/encoding/protowire"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/internal/gateway"
)

// A message of version 2 is a four-byte big-endian length and a Protocol Buffers message.

const lengthSize = 4

var errTooLarge = errors.New("message is too large")

// The numbers of the fields. A request's version is ignored, as by dlock.
const (
	requestID    protowire.Number = 2
	requestToken protowire.Number = 3
	requestType  protowire.Number = 4
	requestLock  protowire.Number = 51

	lockWait    protowire.Number = 1
	lockRelease protowire.Number = 2
	lockKeys    protowire.Number = 3

	responseVersion protowire.Number = 1
	responseID      protowire.Number = 2
	responseStatus  protowire.Number = 3
	responseText    protowire.Number = 4
	responseKeys    protowire.Number = 5
	responseTime    protowire.Number = 6
)

type callType uint64

const (
	typePing callType = iota + 1
	typeLock
	typeUnlock
)

type status uint64

const (
	statusOK          status = 0
	statusGeneral     status = 1
	statusInvalidType status = 3
	statusTooManyKeys status = 100
	statusTimeout     status = 120
)

// call is a request of version 2. Its wait is zero for "without limit".
type call struct {
	id    uint64
	token string
	typ   callType
	request
}

func readCall(in gateway.Input) (c call, err error) {
	var length [lengthSize]byte
	if _, err := io.ReadFull(in, length[:]); err != nil {
		return c, err
	}
	size := binary.BigEndian.Uint32(length[:])
	if size > maxPayload {
		return c, errTooLarge
	}
	data, err := gateway.ReadBytes(in, int(size))
	if err != nil {
		return c, err
	}
	err = eachField(data, c.set)
	return c, err
}

// field has a number if its type is varint, and data if it is length-delimited.
type field struct {
	tag    protowire.Number
	typ    protowire.Type
	number uint64
	data   []byte
}

func (f field) isNumber(tag protowire.Number) bool {
	return f.tag == tag && f.typ == protowire.VarintType
}
func (f field) isData(tag protowire.Number) bool { return f.tag == tag && f.typ == protowire.BytesType }

func eachField(message []byte, set func(field) error) error {
	for len(message) > 0 {
		var f field
		var n int
		if f.tag, f.typ, n = protowire.ConsumeTag(message); n < 0 {
			return errUndecoded
		}
		switch message = message[n:]; f.typ {
		case protowire.VarintType:
			f.number, n = protowire.ConsumeVarint(message)
		case protowire.BytesType:
			f.data, n = protowire.ConsumeBytes(message)
		case protowire.StartGroupType: // the protocol has none, and skipping one would recurse
			return errUndecoded
		default:
			n = protowire.ConsumeFieldValue(f.tag, f.typ, message)
		}
		if n < 0 {
			return errUndecoded
		}
		if err := set(f); err != nil {
			return err
		}
		message = message[n:]
	}
	return nil
}

func (c *call) set(f field) error {
	switch {
	case f.isNumber(requestID):
		c.id = f.number
	case f.isData(requestToken):
		c.token = string(f.data)
	case f.isNumber(requestType):
		c.typ = callType(f.number)
	case f.isData(requestLock):
		return eachField(f.data, c.setLock)
	}
	return nil
}

func (c *call) setLock(f field) error {
	switch {
	case f.isNumber(lockWait):
		c.wait = microseconds(f.number)
	case f.isNumber(lockRelease):
		c.releaseAfter = microseconds(f.number)
	case f.isData(lockKeys) && len(c.keys) <= locks.MaxKeys: // one too many is enough to refuse it
		c.keys = append(c.keys, string(f.data))
	}
	return nil
}

func microseconds(n uint64) time.Duration {
	return time.Duration(min(n, uint64(century/time.Microsecond))) * time.Microsecond
}

// response is the answer to a call. Its zero value is success.
type response struct {
	status status
	text   string
	busy   []string
}

func general(text string) response { return response{status: statusGeneral, text: text} }

// encode gives the time in nanoseconds, as dlock's server does.
func (r response) encode(id uint64, now time.Time) string {
	out := make([]byte, lengthSize, 64)
	number := func(tag protowire.Number, n uint64) {
		out = protowire.AppendVarint(protowire.AppendTag(out, tag, protowire.VarintType), n)
	}
	data := func(tag protowire.Number, s string) {
		out = protowire.AppendString(protowire.AppendTag(out, tag, protowire.BytesType), s)
	}
	number(responseVersion, 2)
	number(responseID, id)
	number(responseStatus, uint64(r.status))
	if r.text != "" {
		data(responseText, strings.ToValidUTF8(r.text, "?"))
	}
	for _, key := range r.busy {
		data(responseKeys, key)
	}
	number(responseTime, uint64(now.UnixNano()))
	binary.BigEndian.PutUint32(out, uint32(len(out)-lengthSize))
	return string(out)
}
