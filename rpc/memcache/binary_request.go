package memcache

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/internal/budget"
	"github.com/quorlock/quorlock/rpc/internal/gateway"
)

const (
	magicRequest = 0x80
	magicReply   = 0x81
	// maxSkipped is the most that is read past to keep a connection after a refusal.
	maxSkipped = 30 << 20
)

var (
	errUnknown = errors.New("unknown command")
	errShape   = errors.New("invalid request")
	errHuge    = errors.New("a request is too large to skip")
)

// header starts every packet, in both directions.
type header struct {
	Magic     uint8
	Opcode    uint8
	KeyLen    uint16
	ExtrasLen uint8
	_         uint8
	Status    status
	BodyLen   uint32
	Opaque    uint32
	CAS       uint64
}

// action is an opcode without its variations.
type action uint8

const (
	actGet action = iota + 1
	actStore
	actConcatenate
	actDelete
	actIncrement
	actDecrement
	actTouch
	actFlush
	actNoop
	actVersion
	actQuit
	actStat
	actKeys
	actLock
	actUnlock
	actUnlockAll
	actLockAndGet
	actReplaceAndUnlock
	actListMechanisms
	actLogin
)

type opcode struct {
	action  action
	quiet   bool
	withKey bool // the reply repeats the key
	mode    storeMode
}

var opcodes = func() (table [256]opcode) {
	const none = 0
	for _, row := range []struct {
		plain, quiet uint8
		opcode
	}{
		{0x00, 0x09, opcode{action: actGet}}, {0x0c, 0x0d, opcode{action: actGet, withKey: true}},
		{0x1d, 0x1e, opcode{action: actGet}}, {0x23, 0x24, opcode{action: actGet, withKey: true}},
		{0x01, 0x11, opcode{action: actStore, mode: modeSet}},
		{0x02, 0x12, opcode{action: actStore, mode: modeAdd}},
		{0x03, 0x13, opcode{action: actStore, mode: modeReplace}},
		{0x0e, 0x19, opcode{action: actConcatenate, mode: modeAppend}},
		{0x0f, 0x1a, opcode{action: actConcatenate, mode: modePrepend}},
		{0x04, 0x14, opcode{action: actDelete}}, {0x1c, none, opcode{action: actTouch}},
		{0x05, 0x15, opcode{action: actIncrement}}, {0x06, 0x16, opcode{action: actDecrement}},
		{0x07, 0x17, opcode{action: actQuit}}, {0x08, 0x18, opcode{action: actFlush}},
		{0x0a, none, opcode{action: actNoop}}, {0x0b, none, opcode{action: actVersion}},
		{0x10, none, opcode{action: actStat}}, {0x50, none, opcode{action: actKeys}},
		{0x20, none, opcode{action: actListMechanisms}}, {0x21, none, opcode{action: actLogin}},
		{0x40, 0x41, opcode{action: actLock}}, {0x42, 0x43, opcode{action: actUnlock}},
		{0x44, 0x45, opcode{action: actUnlockAll}}, {0x4a, 0x4b, opcode{action: actReplaceAndUnlock}},
		{0x46, 0x47, opcode{action: actLockAndGet}}, {0x48, 0x49, opcode{action: actLockAndGet, withKey: true}},
	} {
		table[row.plain] = row.opcode
		if row.quiet != none {
			table[row.quiet] = row.opcode
			table[row.quiet].quiet = true
		}
	}
	return table
}()

// binaryRequest is a packet from a client.
type binaryRequest struct {
	header
	opcode
	extras  []byte
	key     string
	value   []byte
	problem error // if set, the whole answer; the body has been skipped
}

// readBinary returns errHuge with a request that can be answered.
func readBinary(in gateway.Input) (r binaryRequest, err error) {
	if err := binary.Read(in, binary.BigEndian, &r.header); err != nil {
		return r, err
	}
	r.opcode = opcodes[r.Opcode]
	keyEnd := int64(r.ExtrasLen) + int64(r.KeyLen)
	switch size := int64(r.BodyLen) - keyEnd; {
	case r.action == 0:
		r.problem = errUnknown
	case size < 0, r.KeyLen > maxKey, !r.action.takes(r.ExtrasLen, r.KeyLen > 0, size > 0):
		r.problem = errShape
	case size > locks.MaxValue:
		r.problem = errTooLarge
	}
	if r.BodyLen > maxSkipped {
		return r, errHuge
	} else if r.problem != nil {
		_, err := io.CopyN(io.Discard, in, int64(r.BodyLen))
		return r, err
	}
	body, err := gateway.ReadBytes(in, int(r.BodyLen))
	if errors.Is(err, budget.ErrSpent) {
		r.problem = fmt.Errorf("%w: %w", client.ErrFull, err)
		return r, nil
	}
	if err == nil {
		r.extras, r.key, r.value = body[:r.ExtrasLen], string(body[r.ExtrasLen:keyEnd]), body[keyEnd:]
	}
	return r, err
}

// takes reports whether a request has the parts that its action calls for.
func (a action) takes(extras uint8, key, value bool) bool {
	switch a {
	case actGet, actLockAndGet:
		return (extras == 0 || extras == 4) && key && !value
	case actStore:
		return extras == 8 && key
	case actReplaceAndUnlock:
		return extras == 8 && key && value
	case actConcatenate, actLogin:
		return extras == 0 && key
	case actDelete, actLock, actUnlock:
		return extras == 0 && key && !value
	case actIncrement, actDecrement:
		return extras == 20 && key && !value
	case actTouch:
		return extras == 4 && key && !value
	case actFlush:
		return (extras == 0 || extras == 4) && !key && !value
	case actStat, actKeys:
		return extras == 0 && !value
	case actUnlockAll:
		return true
	default:
		return extras == 0 && !key && !value
	}
}

// expiry returns the last field of the extras, or nil if there are none.
func (r *binaryRequest) expiry() *expiry {
	if len(r.extras) == 0 {
		return nil
	}
	e := expiry(binary.BigEndian.Uint32(r.extras[len(r.extras)-4:]))
	return &e
}

func (r *binaryRequest) storage() storage {
	s := storage{mode: r.mode, key: r.key, cas: r.CAS, data: r.value}
	if len(r.extras) > 0 {
		s.flags, s.expiry = binary.BigEndian.Uint32(r.extras), *r.expiry()
	}
	return s
}
