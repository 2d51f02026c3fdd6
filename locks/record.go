package locks

import (
	"encoding/binary"
	"time"
)

// Kind tells records apart. The numbers are part of the stored format, and
// their order is the one in which a table is loaded.
type Kind uint8

// The kinds of record.
const (
	KindSession Kind = iota + 1
	KindHold
	KindWaiter
	KindResult
	KindReceipt
	KindObject
	KindReference
	KindSequence
	KindValue
	KindRank
)

// Key identifies a record. Records sort by Kind, Name and N.
type Key struct {
	Kind Kind
	Name string
	N    uint64
}

// Record is one piece of replicated state.
type Record interface{ Key() Key }

// Counter is the state of the one counter behind tokens, queue places,
// session ids and versions.
type Counter struct {
	Last    Token // the highest number given out
	Ceiling Token // no number above it has left the leader
	Floor   Token // sequences continue above it; raised by a restore
}

// Changes is one consistent cut of a table: all that changed since the last
// one. Deleted applies before Put.
type Changes struct {
	Time    Time
	Counter Counter
	Deleted []Key
	Put     []Record
	Bytes   int // about what they take in a batch
}

// Identity describes a session's client to people.
type Identity struct {
	Host  string
	PID   uint32
	Label string
	Kind  ClientKind
}

// ClientKind says for whom a session takes its holds. The numbers are part of the stored format.
type ClientKind uint8

// The kinds of client.
const (
	UnknownClient ClientKind = iota // recorded by a leader that keeps no kind
	DirectClient                    // for itself
	ProxyClient                     // its detached holds are other programs', whose requests it passes on
)

// SessionRecord is a session.
type SessionRecord struct {
	ID       SessionID
	Secret   string
	TTL      time.Duration
	Deadline Time
	Identity Identity
}

// ClaimRecord is a hold or a queue place on one name. A claim on several
// names has a record for each, all with the same Token.
type ClaimRecord struct {
	Name     string
	Token    Token // for a waiter, its place in the order of arrival
	Waiting  bool
	Session  SessionID // zero once a detached hold has left its session
	Request  RequestID
	Flags    Flags
	Since    Time
	Deadline Time
	TTL      time.Duration
	Keys     uint32 // how many names the claim has
	Owner    OwnerID
	Limit    uint32
	Weight   uint32
	Upgrades Token // the shared hold that this waiter will replace
	Label    string
	Secret   string
	Under    string
}

// ResultRecord is the outcome of a request that must not be repeated, filed
// under its session and id, or else under an idempotency key.
type ResultRecord struct {
	Session  SessionID
	Request  RequestID
	Receipt  string
	Status   Status
	Number   uint64
	Version  Token
	Deadline Time
}

// ObjectRecord is a 64-bit object.
type ObjectRecord struct {
	Name      string
	ID        Token
	Value     uint64
	Owner     SessionID
	Deadline  Time
	Destroyed bool
}

// ReferenceRecord says that a session uses an object.
type ReferenceRecord struct {
	Name    string
	Session SessionID
}

// SequenceRecord reserves a sequence's numbers up to Ceiling.
type SequenceRecord struct {
	Name    string
	Ceiling uint64
}

// ValueRecord is the value kept with a lock.
type ValueRecord struct {
	Name     string
	Version  Token
	Tag      uint32
	Deadline Time
	Data     string
}

// RankRecord is a name's place in the locking order.
type RankRecord struct {
	Name string
	Rank uint64
}

// Key implements [Record].
func (r *SessionRecord) Key() Key { return Key{Kind: KindSession, N: uint64(r.ID)} }

// Key implements [Record].
func (r *ClaimRecord) Key() Key { return claimKey(r.Name, r.Token, r.Waiting) }

func claimKey(name string, token Token, waiting bool) Key {
	if waiting {
		return Key{KindWaiter, name, uint64(token)}
	}
	return Key{KindHold, name, uint64(token)}
}

// Key implements [Record].
func (r *ResultRecord) Key() Key {
	if r.Receipt != "" {
		return Key{Kind: KindReceipt, Name: r.Receipt}
	}
	return Key{KindResult, string(binary.BigEndian.AppendUint64(nil, uint64(r.Session))), uint64(r.Request)}
}

// Key implements [Record].
func (r *ObjectRecord) Key() Key { return Key{Kind: KindObject, Name: r.Name} }

// Key implements [Record].
func (r *ReferenceRecord) Key() Key { return Key{KindReference, r.Name, uint64(r.Session)} }

// Key implements [Record].
func (r *SequenceRecord) Key() Key { return Key{Kind: KindSequence, Name: r.Name} }

// Key implements [Record].
func (r *ValueRecord) Key() Key { return Key{Kind: KindValue, Name: r.Name} }

// Key implements [Record].
func (r *RankRecord) Key() Key { return Key{Kind: KindRank, Name: r.Name} }
