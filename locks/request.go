package locks

import (
	"fmt"
	"time"
)

// Op is what a request asks for. The numbers are part of the wire protocol.
type Op uint8

// The operations, with the fields of [Request] that each reads.
const (
	OpAcquire       Op = iota + 1 // Lock or Names, and the terms of the claim
	OpRelease                     // Claim, or Names and Secret
	OpExtend                      // as OpRelease, and TTL
	OpKeep                        // ID is that of a claim the client still wants
	OpResume                      // ends the list of OpKeep; other claims are dropped
	OpOpen                        // Names: pin a lock word and return its handle
	OpClose                       // Names
	OpStore                       // Claim, or Names and perhaps Secret; Data, Tag, TTL, Version
	OpCreateObject                // Names, Operand, TTL
	OpGetObject                   // Names, TTL
	OpReleaseObject               // Names, Version
	OpDestroyObject               // Names, Version
	OpAdd                         // Names, Version, Operand
	OpCompareSwap                 // Names, Version, Expect, Operand
	OpLoad                        // Names, Version
	OpNext                        // Names
	OpRank                        // Names, Operand
	OpListen                      // Listener, Names (a pattern), Label (a group)
	OpUnlisten                    // as OpListen; without Names, the whole listener
	OpEmit                        // Names (a channel), Data
	OpWatch                       // Listener, Label (a name or a prefix)
	OpRelabel                     // as OpRelease, and Label
	OpTransact                    // Names, Data (a Step for each)
	OpInUse                       // Claim: the answer to a recall, if that is not a release. It has no reply
	opCount
)

var opNames = [opCount]string{"none", "acquire", "release", "extend", "keep", "resume", "open", "close",
	"store", "create_object", "get_object", "release_object", "destroy_object", "add", "compare_swap",
	"load", "next", "rank", "listen", "unlisten", "emit", "watch", "relabel", "transact", "in_use"}

func (o Op) String() string {
	if o < opCount {
		return opNames[o]
	}
	return fmt.Sprintf("op(%d)", uint8(o))
}

// Flags vary an operation. The bits are part of the wire protocol, and those
// of an acquire are stored with its claim.
type Flags uint16

// The flags.
const (
	Fast         Flags = 1 << iota // the reply may leave before the commit
	Shared                         // acquire: a read lock
	Pass                           // acquire: a reader may pass waiting writers
	Detached                       // acquire: the hold outlives its session
	OnDisconnect                   // acquire: the hold goes with its connection
	WithValue                      // acquire: the grant carries the lock's value
	IfExists                       // acquire, store: only if there is a value
	IfAbsent                       // store: only if there is none
	Unlock                         // store: release the claim in the same step
	Delete                         // store: remove the value
	Touch                          // store: change only the value's TTL
	Create                         // add, compare-and-swap: start a missing object at 0
	Prefix                         // watch: every name that begins with Label
	Provisional                    // acquire: "queued" may be said at once; only the grant needs the guarantee
	KeepTTL                        // store: an existing value keeps its deadline

	knownFlags = KeepTTL<<1 - 1

	// takenOver is never sent. It marks a hold that had a holder before the present one.
	takenOver Flags = 1 << 15
)

// These flags use bits that mean nothing else to their operation, so that a
// leader that predates them ignores them instead of refusing the request.
const (
	// Cancel, on a release, says that the caller never had the grant. A hold
	// that the acquire took over then stays, with no session.
	Cancel = Provisional
	// Again, on an acquire, says that the claim with its secret may be that of
	// an acquire that the client has cancelled. To take that over is no reason to keep it.
	Again = Create
	// Cached, on an acquire, says that the client would keep the hold between uses
	// and answer a recall. It may only if the grant has [Result.Cached].
	Cached = Prefix
)

// Has reports whether any of the flags in g is set.
func (f Flags) Has(g Flags) bool { return f&g != 0 }

// WaitForever as a request's Wait keeps its place in the queue without limit.
const WaitForever time.Duration = -1

// Request is one operation. The fields down to Weight travel in a fixed-size
// verb, and are all that a lock and an unlock need once a name has a handle.
type Request struct {
	Op     Op
	Flags  Flags
	ID     RequestID
	Lock   Handle        // a lock word, in place of Names
	Claim  Handle        // the claim acted on; in an acquire, the one to upgrade or downgrade
	TTL    time.Duration // zero: no deadline of its own
	Wait   time.Duration // zero: try once
	Owner  OwnerID
	Limit  uint32 // a semaphore's capacity; zero for a lock
	Weight uint32 // permits wanted; zero means one

	// Fallback is Lock's name, for use if the handle is stale. Unlike Names it
	// costs no allocation, so it is valid only while the request is being run.
	Fallback []byte

	Names    []string
	Label    string // shown with the claim
	Secret   string // lets any session extend or release the hold
	Under    string // the secret of a hold that this one must not outlive
	Key      string // makes the request apply once across sessions
	Data     string
	Tag      uint32 // kept with a value, uninterpreted
	Operand  uint64
	Expect   uint64
	Version  Token     // the value's version or the object's identity; zero: any
	Listener RequestID // the ID under which signals and events arrive
	Acked    RequestID // every recorded request up to this one has been answered
}

// Recorded reports whether the table remembers the request's result, so that
// sending it again does not repeat it. An acquire needs no such record: its
// claim is one.
func (r *Request) Recorded() bool {
	switch r.Op {
	case OpStore, OpCreateObject, OpGetObject, OpReleaseObject, OpDestroyObject, OpAdd, OpCompareSwap, OpNext,
		OpTransact:
		return true
	case OpRelease:
		return r.Secret != ""
	default:
		return false
	}
}

// useFallback makes the request one by name.
func (r *Request) useFallback() {
	r.Lock, r.Names, r.Fallback = 0, []string{string(r.Fallback)}, nil
}

// size returns the bytes that the request keeps alive beside its own.
func (r *Request) size() int {
	n := len(r.Label) + len(r.Secret) + len(r.Under) + len(r.Key) + len(r.Data)
	for _, name := range r.Names {
		n += len(name) + 16
	}
	return n
}

// Problem says what is wrong with the request whatever the state of the
// table, or returns "".
func (r *Request) Problem() string {
	switch {
	case r.Op == 0 || r.Op >= opCount:
		return fmt.Sprintf("unknown operation %d", r.Op)
	case r.Flags&^knownFlags != 0:
		return "unknown flag"
	case r.TTL < 0 || r.Wait < WaitForever:
		return "a duration is negative"
	case len(r.Names) > MaxKeys:
		return fmt.Sprintf("more than %d names", MaxKeys)
	case len(r.Label) > MaxLabel:
		return fmt.Sprintf("a label is over %d bytes", MaxLabel)
	case len(r.Data) > MaxValue:
		return fmt.Sprintf("a value is over %d bytes", MaxValue)
	case max(len(r.Secret), len(r.Under), len(r.Key)) > MaxName:
		return fmt.Sprintf("a secret or key is over %d bytes", MaxName)
	}
	for _, name := range r.Names {
		if problem := NameProblem(name); problem != "" {
			return problem
		}
	}
	switch r.Op {
	case OpAcquire:
		return r.acquireProblem()
	case OpTransact:
		return r.transactionProblem()
	case OpKeep, OpResume, OpUnlisten:
		return ""
	case OpWatch:
		if r.Label == "" && r.Flags.Has(Prefix) {
			return ""
		}
		return NameProblem(r.Label)
	case OpRelease, OpExtend, OpStore, OpRelabel, OpInUse:
		if r.Flags.Has(Touch) && r.Flags.Has(Delete) {
			return "a store cannot both touch and delete"
		}
		if r.Claim != 0 && r.Secret == "" {
			return ""
		}
	default:
	}
	if len(r.Names) != 1 {
		return r.Op.String() + " takes one name"
	}
	return ""
}

func (r *Request) acquireProblem() string {
	switch {
	case r.Lock == 0 && len(r.Names) == 0:
		return "no name to lock"
	case r.Limit != 0 && r.Flags.Has(Shared):
		return "a semaphore has no shared mode"
	case r.Weight > r.Limit:
		return fmt.Sprintf("weight %d needs a semaphore with at least that limit", r.Weight)
	case r.Flags.Has(Pass) && !r.Flags.Has(Shared):
		return "only a shared hold may pass waiting writers"
	case r.Flags.Has(Detached) && r.TTL == 0 && r.Under == "":
		return "a hold that outlives its session must have a TTL"
	case r.Flags.Has(Detached) && (r.Flags.Has(OnDisconnect) || r.Owner != 0):
		return "a hold that outlives its session has neither connection nor owner"
	case r.Under != "" && !r.Flags.Has(Detached):
		return "a hold under another must be detached from its session"
	case r.Flags.Has(WithValue|IfExists) && len(r.Names) > 1:
		return "a value goes with one name"
	case r.Claim != 0 && (len(r.Names) > 1 || r.Limit != 0 || r.Flags.Has(Detached)):
		return "only a plain lock on one name can be upgraded or downgraded"
	case r.Flags.Has(Cached):
		return r.cachedProblem()
	}
	return ""
}

// cachedProblem refuses the terms that need the leader to see every use of a hold.
func (r *Request) cachedProblem() string {
	switch {
	case r.Flags.Has(Detached) || r.Secret != "":
		return "a cached hold is its client's alone, so it cannot be detached or have a secret"
	case r.TTL != 0:
		return "a cached hold cannot have a TTL: it lasts as long as its session"
	case r.Owner != 0:
		return "a cached hold cannot have an owner, whose every lock the leader must see to check order and deadlocks"
	case len(r.Names) > 1:
		return "a cached hold has one name"
	case r.Claim != 0:
		return "an upgrade or a downgrade cannot be cached"
	}
	return ""
}

// NameProblem says why name cannot name a lock, or returns "".
func NameProblem(name string) string {
	switch {
	case name == "":
		return "the name is empty"
	case len(name) > MaxName:
		return fmt.Sprintf("the name is %d bytes long; the limit is %d", len(name), MaxName)
	}
	return ""
}
