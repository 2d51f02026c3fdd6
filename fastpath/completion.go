package fastpath

import (
	"encoding/binary"
	"math"
	"time"

	"github.com/quorlock/quorlock/locks"
)

// Stamp places a completion in the leader's log.
type Stamp struct {
	// Committed is the watermark: the last batch of the epoch on a quorum's disks.
	Committed locks.Seq
	// Batch is the one that makes this result durable. If it is above
	// Committed, the result may be trusted only until Cap.
	Batch locks.Seq
	// Cap is the end of the leader's lease.
	Cap locks.Time
	// Lease is that lease's length, in whole milliseconds, or zero if the leader does not say.
	Lease time.Duration
}

// Completion is a result as the client receives it.
type Completion struct {
	locks.Result
	Stamp
}

// AppendCompletion appends the wire form of a result.
func AppendCompletion(buf []byte, r *locks.Result, s Stamp) []byte {
	start := len(buf)
	buf, f := grow(buf)
	f[0] = byte(r.Status)
	f[1] = byte(s.Batch - s.Committed) // at most one more than there are batches in flight
	le.PutUint16(f[2:], uint16(min(s.Lease/time.Millisecond, math.MaxUint16)))
	le.PutUint64(f[8:], uint64(r.ID))
	le.PutUint64(f[16:], uint64(r.Lock))
	le.PutUint64(f[24:], uint64(r.Claim))
	le.PutUint64(f[32:], r.Number)
	le.PutUint64(f[40:], uint64(r.Deadline))
	le.PutUint64(f[48:], uint64(s.Committed))
	le.PutUint64(f[56:], uint64(s.Cap))
	buf = appendNames(buf, r.Names)
	buf = appendText(buf, tagDetail, r.Detail[:min(len(r.Detail), maxDetail)])
	buf = appendText(buf, tagData, r.Data)
	buf = appendNumber(buf, tagTag, uint64(r.Tag))
	buf = appendNumber(buf, tagVersion, uint64(r.Version))
	if r.Cached {
		buf = appendField(buf, tagCached, "")
	}
	return seal(buf, start)
}

// AppendCompletionHead is AppendCompletion for a caller that sends r.Data itself, straight after.
func AppendCompletionHead(buf []byte, r *locks.Result, s Stamp) []byte {
	start, head := len(buf), *r
	head.Data = ""
	buf = binary.AppendUvarint(append(AppendCompletion(buf, &head, s), byte(tagData)), uint64(len(r.Data)))
	le.PutUint32(buf[start+4:], uint32(len(buf)-start-frameSize+len(r.Data)))
	return buf
}

const maxDetail = 16 << 10

// ParseCompletion fills c from one whole frame, and keeps no reference to the frame.
func ParseCompletion(frame []byte, c *Completion) error {
	if len(frame) < frameSize {
		return errMalformed
	}
	f := (*[frameSize]byte)(frame)
	c.Result = locks.Result{} // and then field by field, as in ParseVerb
	c.Status = locks.Status(f[0])
	c.ID = locks.RequestID(le.Uint64(f[8:]))
	c.Lock = locks.Handle(le.Uint64(f[16:]))
	c.Claim = locks.Handle(le.Uint64(f[24:]))
	c.Number = le.Uint64(f[32:])
	c.Deadline = locks.Time(le.Uint64(f[40:]))
	c.Committed = locks.Seq(le.Uint64(f[48:]))
	c.Batch = c.Committed + locks.Seq(f[1])
	c.Cap = locks.Time(le.Uint64(f[56:]))
	c.Lease = time.Duration(le.Uint16(f[2:])) * time.Millisecond
	for p := (payload{rest: frame[frameSize:]}); len(p.rest) > 0; {
		switch p.next() {
		case tagName:
			c.Names = p.name(c.Names)
		case tagDetail:
			c.Detail = string(p.field)
		case tagData:
			c.Data = string(p.field)
		case tagTag:
			c.Tag = uint32(p.number())
		case tagVersion:
			c.Version = locks.Token(p.number())
		case tagCached:
			c.Cached = true
		default: // a later server may say more
		}
		if p.bad {
			return errMalformed
		}
	}
	return nil
}
