// Package history is the record of a run: what clients saw, and what was done
// to the cluster meanwhile. Checkers and reports read nothing else.
package history

import (
	"fmt"
	"strings"
	"time"
)

// Time is how long after the start of the run something happened, on the one
// monotonic clock that all of its processes share.
type Time = time.Duration

// History is one run.
type History struct {
	Run      Run
	Ops      []*Op
	Faults   []Fault
	Replicas []Replica
	Findings []Finding
}

// Run is how a run was set up.
type Run struct {
	Seed      uint64
	Nodes     int
	Duration  time.Duration
	Lease     time.Duration
	Faults    []string
	Workloads []string

	Credentials Credentials   `json:",omitempty"`
	Distance    time.Duration `json:",omitempty"` // the round trip between any two processes
	Fleet       int           `json:",omitempty"` // how many clients a fleet has
	// Upgrade has the nodes start as the release, and puts the release's clients beside today's.
	Upgrade bool `json:",omitempty"`
}

// Credentials are what the processes of a run show each other.
type Credentials string

// The kinds of credentials.
const (
	Tokens       Credentials = "tokens"
	Certificates Credentials = "certificates"
	Unsecured    Credentials = "none"
)

// Setting describes the cluster and its surroundings.
func (r Run) Setting() string {
	text := fmt.Sprintf("%d nodes, a lease of %v", r.Nodes, r.Lease)
	if r.Credentials == Tokens || r.Credentials == Certificates {
		text += ", " + string(r.Credentials)
	}
	if r.Distance > 0 {
		text += fmt.Sprintf(", round trips of %v", r.Distance)
	}
	if r.Upgrade {
		text += ", upgraded from the release"
	}
	return text
}

// Kind is what an operation does.
type Kind string

// The kinds.
const (
	Acquire  Kind = "acquire"
	Validate Kind = "validate"
	Reenter  Kind = "re-enter"  // by the hold's owner
	Extend   Kind = "extend"    // by the hold's secret
	Retake   Kind = "take over" // likewise
	Put      Kind = "put"
	Get      Kind = "get"
	Add      Kind = "add"
	Swap     Kind = "swap"
	Load     Kind = "load"
	Next     Kind = "next"
	Read     Kind = "read"  // of the register, which is outside the cluster
	Write    Kind = "write" // likewise
)

// Outcome is how an operation ended.
type Outcome string

// The outcomes.
const (
	OK      Outcome = "ok"
	Refused Outcome = "refused" // a definite no: busy, deadlock, not valid, not held, not swapped, token too old
	Unknown Outcome = "unknown" // it may take effect at any time after its call, or never
)

// Carrier is what took an operation to the cluster.
type Carrier string

// The carriers.
const (
	TCP          Carrier = "tcp"
	SharedMemory Carrier = "shared memory"
	Dflockd      Carrier = "dflockd"
	HTTP         Carrier = "http"
	Redis        Carrier = "redis"
)

// Op is one call. Call is read before it starts and Return after it ends.
type Op struct {
	Client   string
	Carrier  Carrier `json:",omitempty"`
	Workload string
	Kind     Kind
	Keys     []string
	// Group names the durable operations that must be linearizable together.
	Group string `json:",omitempty"`
	Fast  bool   `json:",omitempty"`
	// Lasting marks a hold whose session outlasts every fault that it meets.
	Lasting bool `json:",omitempty"`
	// Idle marks a try of a name whose only claim, if it has one, is idle in a cache.
	Idle bool `json:",omitempty"`

	Call, Return Time
	Outcome      Outcome
	Error        string `json:",omitempty"`

	Claim
	Token    uint64        `json:",omitempty"` // granted, or shown
	Node     string        `json:",omitempty"` // the one that was asked
	Stale    time.Duration `json:",omitempty"` // a validation's allowance
	Argument uint64        `json:",omitempty"` // added, swapped in or written; of a value, its digest
	Expected uint64        `json:",omitempty"` // by a swap, or a put with a condition
	Result   uint64        `json:",omitempty"` // found, read or drawn
	Hold     *Hold         `json:",omitempty"` // set if an acquire succeeded

	Once    string `json:",omitempty"` // the idempotency key that copies of a request share
	Version uint64 `json:",omitempty"` // of the value put or got
	From    uint64 `json:",omitempty"` // the token that an upgrade or a downgrade trades in
	Owner   string `json:",omitempty"`
	Holding uint64 `json:",omitempty"` // the token of a hold that the owner has meanwhile
}

// Claim is what an acquire asks for.
type Claim struct {
	Shared   bool          `json:",omitempty"`
	Cached   bool          `json:",omitempty"`
	Limit    int           `json:",omitempty"` // a semaphore's permits
	Weight   int           `json:",omitempty"` // how many of them
	TTL      time.Duration `json:",omitempty"`
	Waits    bool          `json:",omitempty"`
	Queued   Time          `json:",omitempty"` // by when it knew that it had its place
	Deadline Time          `json:",omitempty"` // before which it did not give that place up
}

// Hold is what became of a grant.
type Hold struct {
	// Until ends the span, from the acquire's Return, in which the client was
	// entitled to believe in the hold: the furthest expiry that it was shown,
	// or the moment it let go. It is never later than the truth.
	Until Time
	// Promised is the furthest expiry shown while the hold was known to be durable.
	Promised Time `json:",omitempty"`
	// Lost is by when the client was told that the hold was lost.
	Lost Time `json:",omitempty"`
	// Released is by when a release had been acknowledged.
	Released Time `json:",omitempty"`
}

// Fault is one thing done to the cluster.
type Fault struct {
	Name       string
	Start, End Time
	Detail     string
	Effective  bool // there is evidence that it bit, which Detail gives
}

// Replica is a look at one node's copy of the state.
type Replica struct {
	At                   Time
	Node                 string
	Epoch, Batch, Digest uint64
}

// Topic is something that the runner sees for itself.
type Topic string

// The topics.
const (
	Recorded  Topic = "every operation ended"
	Resumed   Topic = "service resumed"
	Drained   Topic = "no lock was left behind"
	Converged Topic = "replicas converged"
	Survived  Topic = "no process crashed"
	// Intact is reported only when it fails.
	Intact Topic = "no data folder was damaged"
)

// Finding is what the runner saw of a topic.
type Finding struct {
	At     Time
	Topic  Topic
	OK     bool
	Detail string `json:",omitempty"`
}

// Believed reports whether the operation gave its client a span of belief.
func (o *Op) Believed() bool { return o.Hold != nil && o.Hold.Until > o.Return }

// Action describes the request.
func (o *Op) Action() string {
	words := []string{string(o.Kind), strings.Join(o.Keys, "+")}
	note := func(applies bool, format string, args ...any) {
		if applies {
			words = append(words, fmt.Sprintf(format, args...))
		}
	}
	note(o.Fast, "fast")
	note(o.Shared, "shared")
	note(o.Cached, "cached")
	note(o.Limit > 0, "%d of %d", o.Weight, o.Limit)
	note(o.Waits, "waiting")
	note(o.TTL > 0, "ttl %v", o.TTL)
	note(o.Kind != Acquire && o.Token != 0, "token %d", o.Token)
	note(o.Kind == Swap || o.Expected != 0, "%d for", o.Expected)
	note(o.Argument != 0, "%d", o.Argument)
	note(o.Stale > 0, "stale %v", o.Stale)
	note(o.From != 0, "for token %d", o.From)
	note(o.Owner != "", "as %s", o.Owner)
	note(o.Once != "", "key %s", o.Once)
	note(o.Node != "", "at %s", o.Node)
	return strings.Join(words, " ")
}

// Answer describes the result.
func (o *Op) Answer() string {
	switch h := o.Hold; {
	case o.Outcome == Unknown:
		return "unknown: " + o.Error
	case h != nil:
		text := fmt.Sprintf("token %d, believed until %s", o.Token, Seconds(h.Until))
		if h.Lost != 0 {
			text += ", lost by " + Seconds(h.Lost)
		}
		if h.Released != 0 {
			text += ", released by " + Seconds(h.Released)
		}
		return text
	case o.Kind == Acquire && o.Holding != 0:
		return "deadlock"
	case o.Kind == Acquire:
		return "busy"
	case o.Kind == Validate && o.Outcome == OK:
		return "valid"
	case o.Kind == Validate:
		return "not valid"
	case o.Kind == Write, o.Kind == Read && o.Outcome == Refused:
		return string(o.Outcome)
	case o.Kind == Put:
		return fmt.Sprintf("%s: version %d", o.Outcome, o.Version)
	default:
		return fmt.Sprintf("%s: %d", o.Outcome, o.Result)
	}
}

func (o *Op) String() string {
	return fmt.Sprintf("%s to %s  %s: %s -> %s", Seconds(o.Call), Seconds(o.Return), o.Client, o.Action(), o.Answer())
}

// Seconds formats a time to a tenth of a millisecond.
func Seconds(t Time) string { return fmt.Sprintf("%.4f s", t.Seconds()) }
