package locks

import (
	"math"
	"time"
)

// Time is cluster time in nanoseconds. Batches carry it and a new leader
// continues it, so it stands still while there is no leader.
type Time int64

// Forever is the deadline of something that never expires.
const Forever Time = math.MaxInt64

// Add returns t+d, or Forever if that would overflow.
func (t Time) Add(d time.Duration) Time {
	if d > 0 && t > Forever-Time(d) {
		return Forever
	}
	return t + Time(d)
}

// Sub returns t-u.
func (t Time) Sub(u Time) time.Duration { return time.Duration(t - u) }

// Drift is the margin by which clocks may disagree over a span of d. It
// covers rates that are 1% apart, with room to spare.
func Drift(d time.Duration) time.Duration { return d / 64 }

type (
	// Token is a fencing token. Every grant has a higher one than all before it.
	Token uint64
	// SessionID names a session. None is ever used twice.
	SessionID uint64
	// RequestID names a request within its session, and the claim it made.
	RequestID uint64
	// OwnerID names an explicit owner within its session. Zero is none.
	OwnerID uint32
	// Seq is a batch's place in its epoch, counted from 1.
	Seq uint64
	// Handle addresses a lock word or a claim by slot and generation. It is
	// good for one attachment only. Zero is none.
	Handle uint64
)

// Bounds that are part of the protocol.
const (
	MaxName  = 512     // bytes in a name, secret or idempotency key
	MaxLabel = 4096    // bytes in a label
	MaxKeys  = 1024    // names in one acquire
	MaxValue = 1 << 20 // bytes in a value

	MinSessionTTL = 100 * time.Millisecond
	MaxSessionTTL = 24 * time.Hour

	// DisconnectGrace is how long a hold made with [OnDisconnect] outlives its
	// connection: long enough for a live client to follow a failover.
	DisconnectGrace = 500 * time.Millisecond
)

// Limits bounds every table and queue. A zero field takes its default.
type Limits struct {
	Sessions      int // open sessions; 65,536
	Claims        int // holds and queue places, counted by name; 4,194,304
	Waiters       int // queue places on one name; 65,536
	Handles       int // handles held open, over all sessions; 1,048,576
	Objects       int // objects, references, sequences and ranks, each; 1,048,576
	Results       int // unacknowledged results of one session; 65,536
	Receipts      int // results kept under an idempotency key; 1,048,576
	Parked        int // requests waiting for a fence or a commit; 262,144
	Subscriptions int // patterns and watches, over all sessions; 262,144
	ValueBytes    int // all values with their names; 256 MiB
	StateBytes    int // a leader's memory for all records; a third of the node's memory limit, or else 4 GiB
}

func (l Limits) withDefaults() Limits {
	def := func(field *int, n int) {
		if *field <= 0 {
			*field = n
		}
	}
	def(&l.Sessions, 1<<16)
	def(&l.Claims, 1<<22)
	def(&l.Waiters, 1<<16)
	def(&l.Handles, 1<<20)
	def(&l.Objects, 1<<20)
	def(&l.Results, 1<<16)
	def(&l.Receipts, 1<<20)
	def(&l.Parked, 1<<18)
	def(&l.Subscriptions, 1<<18)
	def(&l.ValueBytes, 256<<20)
	def(&l.StateBytes, min(4<<30, math.MaxInt))
	return l
}
