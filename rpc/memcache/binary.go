package memcache

import (
	"encoding/binary"
	"errors"
	"math"
	"strings"

	"github.com/quorlock/quorlock/rpc/client"
)

type status uint16

const (
	statusOK          status = 0x00
	statusNotFound    status = 0x01
	statusExists      status = 0x02
	statusTooLarge    status = 0x03
	statusInvalid     status = 0x04
	statusNotStored   status = 0x05
	statusNotNumeric  status = 0x06
	statusLocked      status = 0x10
	statusNotLocked   status = 0x11
	statusAuth        status = 0x20
	statusUnknown     status = 0x81
	statusOutOfMemory status = 0x82
	statusTemporary   status = 0x86
)

// neverCreate, as the expiry of an increment, makes a missing object an error.
const neverCreate expiry = math.MaxUint32

var errNotStored = errors.New("not stored")

// packet is a reply, less what it repeats of its request.
type packet struct {
	status             status
	cas                uint64
	extras, key, value string
}

func (p *peer) send(r *binaryRequest, reply packet) {
	head, _ := binary.Append(nil, binary.BigEndian, &header{ // fails only for types of no fixed size
		Magic: magicReply, Opcode: r.Opcode, Opaque: r.Opaque, Status: reply.status, CAS: reply.cas,
		KeyLen: uint16(len(reply.key)), ExtrasLen: uint8(len(reply.extras)),
		BodyLen: uint32(len(reply.extras) + len(reply.key) + len(reply.value)),
	})
	p.conn.Write(string(head), reply.extras, reply.key, reply.value)
}

func (p *peer) serveBinary() error {
	r, err := readBinary(p.conn.In)
	if errors.Is(err, errHuge) {
		p.send(&r, failure(&r, errTooLarge))
	}
	if err != nil {
		return err
	}
	var reply packet
	err = r.problem
	switch {
	case p.denied != nil && !r.action.public():
		err = client.ErrDenied
	case err == nil:
		reply, err = p.runBinary(&r)
	}
	// A quiet get hides its miss, and any other quiet form its success, unless that brings a value.
	hidden := err == nil && r.action != actLockAndGet
	if r.action == actGet {
		hidden = errors.Is(err, client.ErrNotFound)
	}
	if err != nil {
		reply = failure(&r, err)
	}
	if !r.quiet || !hidden {
		p.send(&r, reply)
	}
	switch {
	case r.action == actQuit && r.problem == nil:
		return errQuit
	case p.denied != nil && err != nil:
		return p.denied
	}
	return nil
}

// public reports whether an action may come before the login.
func (a action) public() bool { return a == actListMechanisms || a == actLogin || a == actVersion }

// runBinary returns the last packet of the reply, having sent any others.
func (p *peer) runBinary(r *binaryRequest) (reply packet, err error) {
	switch r.action {
	case actGet:
		return r.hit(p.fetch(r.key, r.expiry()))
	case actLockAndGet:
		return r.hit(p.lockAndGet(r.key, r.expiry()))
	case actTouch:
		reply, err = r.hit(p.fetch(r.key, r.expiry()))
		reply.value = ""
	case actStore:
		reply.cas, err = p.store(r.storage())
	case actConcatenate:
		if reply.cas, err = p.store(r.storage()); errors.Is(err, client.ErrNotFound) {
			err = errNotStored
		}
	case actDelete:
		err = p.remove(r.key, r.CAS)
	case actIncrement, actDecrement:
		return p.binaryCount(r)
	case actLock:
		err = p.lock(r.key)
	case actUnlock:
		err = p.unlock(r.key)
	case actUnlockAll, actQuit:
		err = p.unlockAll()
	case actReplaceAndUnlock:
		reply.cas, err = p.replaceAndUnlock(r.storage())
	case actFlush:
		var when expiry
		if e := r.expiry(); e != nil {
			when = *e
		}
		err = p.flush(when)
	case actKeys:
		err = p.keys(r.key, func(key string) { p.send(r, packet{key: key}) })
	case actStat:
		var stats []stat
		stats, err = p.stats(r.key)
		for _, s := range stats {
			p.send(r, packet{key: s.name, value: s.value})
		}
	case actVersion:
		reply.value = version
	case actListMechanisms, actLogin:
		return p.sasl(r)
	default: // actNoop
	}
	return reply, err
}

func (r *binaryRequest) hit(o object, err error) (packet, error) {
	reply := packet{cas: o.cas, extras: string(binary.BigEndian.AppendUint32(nil, o.flags)), value: o.data}
	if r.withKey {
		reply.key = r.key
	}
	return reply, err
}

func (p *peer) binaryCount(r *binaryRequest) (reply packet, err error) {
	s := step{key: r.key, delta: binary.BigEndian.Uint64(r.extras), down: r.action == actDecrement, cas: r.CAS}
	var n uint64
	if e := *r.expiry(); e == neverCreate {
		n, reply.cas, err = p.count(s)
	} else {
		n, reply.cas, err = p.countFrom(s, binary.BigEndian.Uint64(r.extras[8:]), e)
	}
	reply.value = string(binary.BigEndian.AppendUint64(nil, n))
	return reply, err
}

// sasl offers PLAIN, whose message is an identity, a user and a password, with zero bytes between.
func (p *peer) sasl(r *binaryRequest) (packet, error) {
	switch parts := strings.Split(string(r.value), "\x00"); {
	case !p.Secured:
		return packet{}, errUnknown
	case r.action == actListMechanisms:
		return packet{value: "PLAIN"}, nil
	case r.key != "PLAIN" || len(parts) != 3 || p.login(parts[2]) != nil:
		p.denied = client.ErrDenied // which closes the connection: one guess each
		return packet{}, p.denied
	default:
		return packet{value: "Authenticated"}, nil
	}
}

// failures has memcached's words for each, and yrmcds' for its lock commands.
var failures = []struct {
	err               error
	status            status
	memcached, yrmcds string
}{
	{client.ErrNotFound, statusNotFound, "Not found", ""},
	{client.ErrExists, statusExists, "Data exists for key.", ""},
	{client.ErrVersionMismatch, statusExists, "Data exists for key.", "Exists"},
	{errTooLarge, statusTooLarge, "Too large.", "Too large value"},
	{errShape, statusInvalid, "Invalid arguments", "Invalid request"},
	{errNotStored, statusNotStored, "Not stored.", ""},
	{errNotNumeric, statusNotNumeric, "Non-numeric server-side value for incr or decr", ""},
	{client.ErrBusy, statusLocked, "Locked", ""},
	{client.ErrNotHeld, statusNotLocked, "Not locked", ""},
	{client.ErrDenied, statusAuth, "Auth failure.", ""},
	{errNoFlush, statusAuth, "Auth failure.", ""},
	{errUnknown, statusUnknown, "Unknown command", ""},
}

func failure(r *binaryRequest, err error) packet {
	switch {
	case r.action == actGet && r.withKey && errors.Is(err, client.ErrNotFound):
		return packet{status: statusNotFound, key: r.key}
	case errors.Is(err, client.ErrFull):
		return packet{status: statusOutOfMemory, value: "Out of memory: " + err.Error()}
	}
	for _, f := range failures {
		if !errors.Is(err, f.err) {
			continue
		}
		if f.yrmcds != "" && r.action >= actLock && r.action <= actReplaceAndUnlock {
			return packet{status: f.status, value: f.yrmcds}
		}
		return packet{status: f.status, value: f.memcached}
	}
	return packet{status: statusTemporary, value: err.Error()}
}
