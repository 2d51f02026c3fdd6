// Package recovery has the backup format, and builds the state from which a
// cluster starts after a restore or a recovery.
//
// A rescued state is older than what clients have seen. A hold in it may have
// been released and the lock given to another, and a session in it has forgotten
// requests that were answered. So none of them is kept. The new cluster waits
// until every lease of the old one has run out, and starts its tokens above all of theirs.
package recovery

import (
	"cmp"
	"fmt"
	"time"

	"github.com/quorlock/quorlock/fsm"
	"github.com/quorlock/quorlock/locks"
)

const (
	minDefaultWait = time.Minute
	// maxClockSkew is how far this host's clock may be behind a backup's date.
	maxClockSkew     = time.Minute
	recordsPerBatch  = 4096
	placeholderLabel = "may still be held from before a restore or recovery"
)

// Options are those of cluster.Rescue.
type Options struct {
	Wait  time.Duration
	Above locks.Token
	Taken time.Time // of a backup
}

// Result is a rebuilt state, and what cluster.Rescued reports of it.
type Result struct {
	View               *fsm.View
	LongestLease, Wait time.Duration
	Floor              locks.Token
	Kept, Placeholders int
}

// bounds is the longest leases and the highest token that the old cluster is known to have granted.
type bounds struct {
	now      locks.Time
	sessions map[locks.SessionID]time.Duration
	parents  map[string]time.Duration // by secret: the detached holds that others may depend on
	longest  time.Duration
	highest  locks.Token
}

func findBounds(old *fsm.View) (bounds, error) {
	s := bounds{
		now: old.Time, sessions: make(map[locks.SessionID]time.Duration), parents: make(map[string]time.Duration),
		longest: old.Lease, highest: max(old.Counter.Last, old.Counter.Ceiling, old.Counter.Floor),
	}
	for record, err := range old.Origin().From(locks.Key{}) {
		if err != nil {
			return s, err
		}
		switch r := record.(type) {
		case *locks.SessionRecord:
			s.sessions[r.ID], s.longest = r.TTL, max(s.longest, r.TTL)
		case *locks.ClaimRecord:
			if r.Flags.Has(locks.Detached) && r.Under == "" {
				s.parents[r.Secret], s.longest = s.lease(r), max(s.longest, s.lease(r))
			}
		case *locks.SequenceRecord:
			s.highest = max(s.highest, locks.Token(r.Ceiling))
		}
	}
	return s, nil
}

// lease returns how long a hold can be believed in after its last renewal.
func (s bounds) lease(r *locks.ClaimRecord) time.Duration {
	switch {
	case !r.Flags.Has(locks.Detached):
		return s.sessions[r.Session]
	case r.Under != "":
		return s.parents[r.Under]
	case r.Waiting || r.Deadline == locks.Forever:
		return r.TTL
	default:
		return max(r.TTL, r.Deadline.Sub(s.now))
	}
}

// floor is the wall clock, because nothing counts a billion a second: it is
// above what was issued after the state was saved, and after any earlier rescue.
// A margin above the saved ceiling would not do. Two restores of one backup
// would both start there, and issue the same tokens.
func (o Options) floor(highest locks.Token, now time.Time) (locks.Token, error) {
	floor := max(locks.Token(max(now.UnixNano(), 0)), o.Above)
	const tooHigh = 1 << 63
	switch {
	case floor >= tooHigh:
		return 0, fmt.Errorf("the number to start above must be less than %d", uint64(tooHigh))
	case floor <= highest:
		return 0, fmt.Errorf("tokens have reached %d, which is ahead of this host's clock; "+
			"set the clock, or name a number to start above that is well beyond that", highest)
	case o.Above == 0 && now.Before(o.Taken.Add(-maxClockSkew)):
		return 0, fmt.Errorf("the backup was taken at %s, which is ahead of this host's clock; "+
			"set the clock, or name a number to start above", o.Taken.Format(time.RFC3339))
	}
	return floor, nil
}

// Rebuild returns the state from which the new cluster starts.
func Rebuild(old *fsm.View, o Options, now time.Time) (report Result, err error) {
	s, err := findBounds(old)
	if err != nil {
		return report, err
	}
	if report.Floor, err = o.floor(s.highest, now); err != nil {
		return report, err
	}
	report.LongestLease, report.Wait = s.longest, cmp.Or(max(o.Wait, 0), max(s.longest, minDefaultWait))

	state, last := fsm.New(), report.Floor
	batch := fsm.Batch{Head: fsm.Head{Time: old.Time, Lease: report.Wait}}
	flush := func() error {
		batch.After, batch.Position = batch.Position, fsm.Position{Epoch: 1, Seq: batch.Position.Seq + 1}
		batch.Counter = locks.Counter{Last: last, Ceiling: last, Floor: report.Floor}
		encoded := batch.Encode()
		batch.Put = batch.Put[:0]
		return state.Apply(encoded)
	}
	for record, err := range old.Origin().From(locks.Key{}) {
		if err == nil && len(batch.Put) == recordsPerBatch {
			err = flush()
		}
		if err != nil {
			return report, err
		}
		switch hold, ok := record.(*locks.ClaimRecord); {
		case ok && hold.Unowned() && hold.Deadline == locks.Forever:
			// No wait outlasts it. It keeps its label, so that its holder can still release it.
			last++
			kept := *hold
			kept.Token = last
			batch.Put = append(batch.Put, &kept)
			report.Placeholders++
		case ok && !hold.Waiting && s.lease(hold) > report.Wait:
			last++
			batch.Put = append(batch.Put, placeholder(hold, last, old.Time, s.lease(hold)))
			report.Placeholders++
		case outlivesSessions(record):
			batch.Put = append(batch.Put, record)
			report.Kept++
		}
	}
	if err := flush(); err != nil {
		return report, err
	}
	report.View = state.View()
	if _, err := locks.Load(report.View.Origin(), locks.Limits{}); err != nil {
		return report, fmt.Errorf("the rescued state would not load: %w", err)
	}
	return report, nil
}

// placeholder keeps a name locked in place of a hold. It has a new token and no secret,
// so the old holder can neither validate nor renew it.
func placeholder(hold *locks.ClaimRecord, token locks.Token, now locks.Time, lease time.Duration) *locks.ClaimRecord {
	return &locks.ClaimRecord{
		Name: hold.Name, Token: token, Flags: hold.Flags&locks.Shared | locks.Detached, Keys: 1,
		Since: now, Deadline: min(now.Add(lease).Add(locks.Drift(lease)), locks.Forever-1), TTL: lease,
		Limit: hold.Limit, Weight: hold.Weight, Label: placeholderLabel,
	}
}

func outlivesSessions(record locks.Record) bool {
	switch r := record.(type) {
	case *locks.SessionRecord, *locks.ClaimRecord, *locks.ReferenceRecord:
		return false
	case *locks.ResultRecord:
		return r.Receipt != ""
	case *locks.ObjectRecord:
		return !r.Destroyed
	default:
		return true
	}
}
