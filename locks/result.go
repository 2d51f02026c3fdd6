package locks

import "fmt"

// Status is the outcome of a request, or the kind of a notice. The numbers
// are part of the wire protocol and of the stored format.
type Status uint8

// The statuses.
const (
	OK              Status = iota
	Granted                // Number is the token
	Queued                 // Granted, Busy or Lost follows under the same ID
	Busy                   // Names are the busy ones, if several were asked for
	Lost                   // notice: the claim ended against its holder's will
	NotHeld                // no such claim in this session
	StaleHandle            // send the request again by name
	Invalid                // malformed
	LimitMismatch          // the name is in use with another limit
	Deadlock               // Detail spells out the cycle
	OutOfOrder             // the owner has a lock of a higher rank
	UpgradeConflict        // another reader is already upgrading
	Exists                 // there is such a value, object, rank or secret already
	NotFound               // no such value or object
	NotOwner               // the object is another session's
	Mismatch               // a comparison failed; Number is what was there
	Full                   // a limit is reached; if it is that of a queue, Names[0] is its name
	Denied                 // the name is outside the credential's scope
	SessionExpired         // also a notice, with ID zero
	Signal                 // notice: Names[0] and Data; Number were missed before it
	Acquired               // notice: Names[0], with token Version and label Data
	Released               // notice: as Acquired
	Missed                 // notice: Number signals or events were dropped
	Committed              // notice: only the watermark that rides on it matters
	Recalled               // notice: release the cached hold, or answer with OpInUse
	statusCount
)

var statusNames = [statusCount]string{"ok", "granted", "queued", "busy", "lost", "not_held", "stale_handle",
	"invalid", "limit_mismatch", "deadlock", "out_of_order", "upgrade_conflict", "exists", "not_found",
	"not_owner", "mismatch", "full", "denied", "session_expired", "signal", "acquired", "released",
	"missed", "committed", "recalled"}

func (s Status) String() string {
	if s < statusCount {
		return statusNames[s]
	}
	return fmt.Sprintf("status(%d)", uint8(s))
}

// Timing says when a result may leave the leader.
type Timing uint8

// The timings.
const (
	AfterCommit Timing = iota // once the open batch has committed
	UnderLease                // at once if the leader has its lease, else after the commit
	AtOnce                    // it says nothing about replicated state
)

// Result is a reply or a notice.
type Result struct {
	ID       RequestID
	Status   Status
	Timing   Timing
	Cached   bool // with Granted: the client may keep the hold until it is recalled
	Lock     Handle
	Claim    Handle
	Number   uint64 // a token, a count or an object's value
	Deadline Time   // of the hold, apart from its session's

	Names   []string
	Detail  string // for people
	Data    string
	Tag     uint32
	Version Token // of the value or object; zero if there is none
}

// Sink takes a session's results. It must not call back into the table.
type Sink interface {
	// Deliver takes a result, which is valid only during the call.
	Deliver(r *Result)
	// Congested reports that the client is behind. Signals and events are
	// then dropped and counted; replies never are.
	Congested() bool
}
