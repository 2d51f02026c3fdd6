package client

import (
	"crypto/rand"
	"math"
	"time"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/client/internal/errs"
)

// Option varies a call. One that does not apply to the call is [ErrInvalid].
type Option struct {
	kind   optionKind
	name   string
	flags  locks.Flags
	number int64
	text   string
	names  []string
	owner  *Owner
}

type optionKind uint32

const (
	optFast optionKind = 1 << iota
	optDurable
	optTerms // flags that only an acquire has
	optTTL
	optWait
	optLimit
	optWeight
	optAnd
	optOwner
	optLabel
	optSecret
	optUnder
	optIfExists
	optCondition
	optVersion
	optTag
	optReplace
	optKey
	optStale

	optGuarantee = optFast | optDurable
	optTry       = optGuarantee | optTerms | optTTL | optLimit | optWeight | optAnd |
		optOwner | optLabel | optSecret | optUnder | optIfExists
	optLock = optTry | optWait
	optPut  = optTTL | optIfExists | optCondition | optVersion | optTag | optKey
)

// Fast has the leader answer from memory. The hold is durable some
// milliseconds later; if the leader dies before that, the hold is reported
// lost before anyone else can have the lock. See [Hold.Confirm].
func Fast() Option { return Option{kind: optFast, name: "Fast"} }

// Durable has the leader answer once a quorum has the change on disk. It is
// the default unless [Config.Fast] is set.
func Durable() Option { return Option{kind: optDurable, name: "Durable"} }

// Shared takes a read lock. Readers and writers are served in order of arrival.
func Shared() Option { return Option{kind: optTerms, name: "Shared", flags: locks.Shared} }

// PassWriters takes a read lock that need not wait behind waiting writers,
// which can then starve.
func PassWriters() Option {
	return Option{kind: optTerms, name: "PassWriters", flags: locks.Shared | locks.Pass}
}

// Cached has the client keep the hold after Unlock, so that its next Lock of the
// name with the same options sends nothing. The leader recalls the hold when anyone
// else asks for the name, and it goes back by itself after 5 s without use.
//
// Each Lock still gets a Hold of its own, but they share a token until the hold has
// gone back. Cached does not go with [TTL], [And], [As], [Detached] or [Secret].
func Cached() Option { return Option{kind: optTerms, name: "Cached", flags: locks.Cached} }

// TTL ends a hold that long after its grant, unless it is extended. For a
// value it is the time until it is deleted, and for an object its lease.
func TTL(d time.Duration) Option { return Option{kind: optTTL, name: "TTL", number: int64(d)} }

// Wait bounds the time in the queue, after which the error is a [*BusyError].
func Wait(d time.Duration) Option { return Option{kind: optWait, name: "Wait", number: int64(d)} }

// Limit makes the name a semaphore of n permits. All who use it at one time must agree on n.
func Limit(n int) Option { return Option{kind: optLimit, name: "Limit", number: int64(n)} }

// Weight takes n of a semaphore's permits instead of one.
func Weight(n int) Option { return Option{kind: optWeight, name: "Weight", number: int64(n)} }

// And takes further names in the same hold, all or none.
func And(names ...string) Option { return Option{kind: optAnd, name: "And", names: names} }

// As makes the call on behalf of an owner.
func As(owner *Owner) Option { return Option{kind: optOwner, name: "As", owner: owner} }

// Label attaches text to a hold, which listings and watches show.
func Label(text string) Option { return Option{kind: optLabel, name: "Label", text: text} }

// Detached makes a hold last for its [TTL] whatever becomes of its client.
// Such a hold is always durable.
func Detached() Option { return Option{kind: optTerms, name: "Detached", flags: locks.Detached} }

// Secret lets any client that knows the secret extend or release the hold,
// through [Client.Saved]. No two holds may have the same secret.
func Secret(secret string) Option { return Option{kind: optSecret, name: "Secret", text: secret} }

// Saved is [Detached] and [Secret] together. Locking again with the same
// secret, from any client, takes over the same hold or place in the queue, on
// the terms of the new call. The token stays, so the earlier holder must have
// stopped first. A take-over that is cancelled leaves the hold to its TTL.
func Saved(secret string) Option {
	return Option{kind: optSecret, name: "Saved", text: secret, flags: locks.Detached}
}

// NewSecret returns a secret that cannot be guessed.
func NewSecret() string { return rand.Text() }

// Under makes a detached hold end when the saved hold with the given secret
// does, so that one extension keeps many locks. It then needs no TTL of its own.
func Under(secret string) Option {
	return Option{kind: optUnder, name: "Under", text: secret, flags: locks.Detached}
}

// ReleaseOnDisconnect ends a hold half a second after its client's connection
// closes, instead of with the session. A client that cannot reconnect in that
// time loses the hold, and one whose connection is cut on the leader's side
// alone can learn of that late.
func ReleaseOnDisconnect() Option {
	return Option{kind: optTerms, name: "ReleaseOnDisconnect", flags: locks.OnDisconnect}
}

// WithValue has the grant bring the name's value: see [Hold.Value].
func WithValue() Option { return Option{kind: optTerms, name: "WithValue", flags: locks.WithValue} }

// IfExists fails with [ErrNotFound] if the name has no value: for a lock, when
// it is asked for or when its turn comes.
func IfExists() Option { return Option{kind: optIfExists, name: "IfExists", flags: locks.IfExists} }

// IfAbsent fails with [ErrExists] if the name has a value.
func IfAbsent() Option { return Option{kind: optCondition, name: "IfAbsent", flags: locks.IfAbsent} }

// KeepTTL has Put leave the expiry of an existing value as it is.
func KeepTTL() Option { return Option{kind: optCondition, name: "KeepTTL", flags: locks.KeepTTL} }

// IfVersion fails with [ErrVersionMismatch] unless the value has that version.
func IfVersion(version uint64) Option {
	return Option{kind: optVersion, name: "IfVersion", number: int64(version)}
}

// Tag stores 32 bits of the caller's own beside a value.
func Tag(tag uint32) Option { return Option{kind: optTag, name: "Tag", number: int64(tag)} }

// Replace has Unlock store a value in the same step.
func Replace(data []byte) Option {
	return Option{kind: optReplace, name: "Replace", text: string(data)}
}

// Once makes a change to an object, a sequence or a value apply once, even if
// another client repeats it with the same key within ten minutes. A key goes
// with its name, whether or not the caller holds that, and a call that is
// refused does not use it up. A client's own retries need no key.
func Once(key string) Option { return Option{kind: optKey, name: "Once", text: key} }

// Stale lets a node answer from a view that it knows to be no older than d,
// with no message to the leader.
func Stale(d time.Duration) Option { return Option{kind: optStale, name: "Stale", number: int64(d)} }

func (o *Option) check(allowed optionKind) error {
	switch {
	case o.kind&allowed == 0:
		return errs.Detailed(ErrInvalid, "the option "+o.name+" does not apply to this call")
	case o.kind&(optLimit|optWeight) != 0 && (o.number < 1 || o.number > math.MaxUint32):
		return errs.Detailed(ErrInvalid, o.name+" must be between 1 and 4294967295")
	case o.kind&(optTTL|optWait|optStale) != 0 && o.number < 0:
		return errs.Detailed(ErrInvalid, o.name+" is negative")
	case o.kind&(optSecret|optUnder|optKey) != 0 && o.text == "",
		o.kind == optOwner && o.owner == nil,
		o.kind == optVersion && o.number == 0:
		return errs.Detailed(ErrInvalid, o.name+" was given nothing")
	}
	return nil
}

func (op *operation) apply(allowed optionKind, opts []Option) error {
	r := &op.Request
	for i := range opts {
		o := &opts[i]
		if err := o.check(allowed); err != nil {
			return err
		}
		r.Flags |= o.flags
		switch o.kind {
		case optFast:
			r.Flags |= locks.Fast
		case optDurable:
			r.Flags &^= locks.Fast
		case optTTL:
			r.TTL = time.Duration(o.number)
		case optWait:
			r.Wait = time.Duration(o.number)
		case optLimit:
			r.Limit = uint32(o.number)
		case optWeight:
			r.Weight = uint32(o.number)
		case optAnd:
			r.Names = append(r.Names, o.names...)
		case optOwner:
			op.owner = o.owner
		case optLabel:
			r.Label = o.text
		case optSecret:
			r.Secret = o.text
		case optUnder:
			r.Under = o.text
		case optVersion:
			r.Version = locks.Token(o.number)
		case optTag:
			r.Tag = uint32(o.number)
		case optReplace:
			r.Op, r.Flags, r.Data = locks.OpStore, r.Flags|locks.Unlock, o.text
		case optKey:
			r.Key = o.text
			if op.On != nil { // the key goes with the name, which outlasts the claim
				r.Names = []string{op.On.Name}
			}
		default: // its flags are all there is to it
		}
	}
	return nil
}

func staleness(opts []Option) (allowance time.Duration, err error) {
	for i := range opts {
		if err := opts[i].check(optStale); err != nil {
			return 0, err
		}
		allowance = time.Duration(opts[i].number)
	}
	return allowance, nil
}
