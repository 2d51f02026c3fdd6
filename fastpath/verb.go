package fastpath

import (
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"github.com/quorlock/quorlock/locks"
)

const (
	// frameSize is the length of a verb or a completion without its payload: one cache line.
	frameSize = 64
	// maxPayload leaves room for the largest value, or for the most names.
	maxPayload = locks.MaxValue + 64<<10
)

// errMalformed means that the peer does not speak the protocol. The stream
// cannot be trusted past it.
var errMalformed = errors.New("malformed or oversized frame")

var le = binary.LittleEndian

// grow appends a zeroed frame to buf.
func grow(buf []byte) ([]byte, *[frameSize]byte) {
	n := len(buf)
	if cap(buf)-n < frameSize {
		buf = slices.Grow(buf, max(n, frameSize)) // append would copy a long burst five times over
	}
	buf = buf[:n+frameSize]
	frame := (*[frameSize]byte)(buf[n:])
	*frame = [frameSize]byte{}
	return buf, frame
}

// seal fills in the payload length of the frame that begins at start.
func seal(buf []byte, start int) []byte {
	le.PutUint32(buf[start+4:], uint32(len(buf)-start-frameSize))
	return buf
}

// AppendVerb appends the wire form of a request.
func AppendVerb(buf []byte, r *locks.Request) []byte {
	start := len(buf)
	buf, f := grow(buf)
	f[0] = byte(r.Op)
	le.PutUint16(f[2:], uint16(r.Flags))
	le.PutUint64(f[8:], uint64(r.ID))
	le.PutUint64(f[16:], uint64(r.Lock))
	le.PutUint64(f[24:], uint64(r.Claim))
	le.PutUint64(f[32:], uint64(r.TTL))
	le.PutUint64(f[40:], uint64(r.Wait))
	le.PutUint32(f[48:], uint32(r.Owner))
	le.PutUint32(f[52:], r.Limit)
	le.PutUint32(f[56:], r.Weight)
	if r.Lock == 0 {
		buf = appendNames(buf, r.Names)
	} else if len(r.Fallback) > 0 {
		buf = appendField(buf, tagName, r.Fallback)
	}
	buf = appendText(buf, tagLabel, r.Label)
	buf = appendText(buf, tagSecret, r.Secret)
	buf = appendText(buf, tagUnder, r.Under)
	buf = appendText(buf, tagKey, r.Key)
	buf = appendText(buf, tagData, r.Data)
	buf = appendNumber(buf, tagTag, uint64(r.Tag))
	buf = appendNumber(buf, tagOperand, r.Operand)
	buf = appendNumber(buf, tagExpect, r.Expect)
	buf = appendNumber(buf, tagVersion, uint64(r.Version))
	buf = appendNumber(buf, tagListener, uint64(r.Listener))
	buf = appendNumber(buf, tagAcked, uint64(r.Acked))
	return seal(buf, start)
}

// ParseVerb fills r from one whole frame, and keeps no reference to the frame.
// It reuses the memory of r.Fallback.
func ParseVerb(frame []byte, r *locks.Request) error {
	if len(frame) < frameSize {
		return errMalformed
	}
	f := (*[frameSize]byte)(frame)
	if f[1] != 0 || le.Uint32(f[60:]) != 0 { // kept for later terms, which must not be ignored
		return errMalformed
	}
	// Field by field: a literal would be built aside and copied, which takes longer than the rest.
	fallback := r.Fallback[:0]
	*r = locks.Request{}
	r.Op = locks.Op(f[0])
	r.Flags = locks.Flags(le.Uint16(f[2:]))
	r.ID = locks.RequestID(le.Uint64(f[8:]))
	r.Lock = locks.Handle(le.Uint64(f[16:]))
	r.Claim = locks.Handle(le.Uint64(f[24:]))
	r.TTL = time.Duration(le.Uint64(f[32:]))
	r.Wait = time.Duration(le.Uint64(f[40:]))
	r.Owner = locks.OwnerID(le.Uint32(f[48:]))
	r.Limit = le.Uint32(f[52:])
	r.Weight = le.Uint32(f[56:])
	r.Fallback = fallback
	for p := (payload{rest: frame[frameSize:]}); len(p.rest) > 0; {
		switch p.next() {
		case tagName:
			if r.Op == locks.OpAcquire && r.Lock != 0 && len(p.field) <= locks.MaxName {
				r.Fallback = append(r.Fallback[:0], p.field...)
			} else {
				r.Names = p.name(r.Names)
			}
		case tagLabel:
			r.Label = string(p.field)
		case tagSecret:
			r.Secret = string(p.field)
		case tagUnder:
			r.Under = string(p.field)
		case tagKey:
			r.Key = string(p.field)
		case tagData:
			r.Data = string(p.field)
		case tagTag:
			r.Tag = uint32(p.number())
		case tagOperand:
			r.Operand = p.number()
		case tagExpect:
			r.Expect = p.number()
		case tagVersion:
			r.Version = locks.Token(p.number())
		case tagListener:
			r.Listener = locks.RequestID(p.number())
		case tagAcked:
			r.Acked = locks.RequestID(p.number())
		default:
			// An unknown field may be a condition: ignoring it could grant what was not asked for.
			return errMalformed
		}
		if p.bad {
			return errMalformed
		}
	}
	return nil
}
