// Package term is one epoch of a leader's life: the live table, its batches,
// the lease and the fence.
//
// Like the table it has no clock, goroutine or I/O. Package cluster drives it
// with Raft and real time, and the simulator drives it with neither.
package term

import (
	"time"

	"github.com/quorlock/quorlock/fsm"
	"github.com/quorlock/quorlock/locks"
)

const (
	// DefaultLease is the lease unless Config says otherwise.
	DefaultLease = 300 * time.Millisecond
	// timeStep is the most time that goes unlogged while deadlines run, and so
	// the most by which a failover can lengthen a lease.
	timeStep = 250 * time.Millisecond
	// maxSleep stands in for "never" in [Term.Next], so that the caller's sums cannot overflow.
	maxSleep = time.Hour
)

// Config is what a term takes from its node.
type Config struct {
	Lease  time.Duration
	Limits locks.Limits
}

// Instant is a reading of the node's monotonic clock.
type Instant time.Duration

// Term is not safe for concurrent use. After any doubt about a batch it must
// be thrown away.
type Term struct {
	table *locks.Table

	offset locks.Time // cluster time minus the node's clock
	now    locks.Time
	lease  lease
	fence  fence

	epoch     fsm.Epoch
	last      fsm.Position // of the last batch cut
	committed locks.Seq
	cutAt     locks.Time // when the last batch was cut
	cleanAt   locks.Time // when the open batch was last empty
	urgent    bool       // a reply waits for the open batch
	lazy      bool       // something else does

	open   []*Link // that wait for the open batch
	window window
	group  groupCommit

	fastReplies, durableReplies uint64
}

// Start begins the epoch after that of view, which must have every entry of
// earlier terms applied. The last of them reached this node at arrived.
func Start(view *fsm.View, cfg Config, arrived Instant, clock func() Instant) (*Term, error) {
	table, err := locks.Load(view.Origin(), cfg.Limits)
	if err != nil {
		return nil, err
	}
	if cfg.Lease <= 0 {
		cfg.Lease = DefaultLease
	}
	now := clock() // after the load, which is time without a leader
	t := &Term{
		table: table, offset: view.Time - locks.Time(now), now: view.Time, cutAt: view.Time,
		lease: lease{length: cfg.Lease}, epoch: view.Position.Epoch + 1, last: view.Position,
		lazy: true, // so that the first batch can carry the clients that are waiting to attach
	}
	table.SetStateSize(view.Records, view.Bytes)
	t.fence = newFence(view.Lease, t.clusterTime(arrived))
	return t, nil
}

func (t *Term) clusterTime(at Instant) locks.Time { return locks.Time(at) + t.offset }

// Table returns the live table. What is done to it takes effect with the
// batch that [Term.Sync] names.
func (t *Term) Table() *locks.Table { return t.table }

// Epoch returns the term's epoch.
func (t *Term) Epoch() fsm.Epoch { return t.epoch }

// Now returns cluster time as of the last Advance.
func (t *Term) Now() locks.Time { return t.now }

// Advance must be called with the present time before every other use of the
// term, and by [Term.Next] at the latest.
func (t *Term) Advance(now Instant) {
	t.now = max(t.now, t.clusterTime(now))
	if !t.table.Dirty() {
		t.cleanAt = t.now
	}
	t.table.Advance(t.now)
	// Until its first batch commits, the term may not be the leader's at all.
	if t.fence.up && t.committed > 0 && t.now >= t.fence.end {
		t.fence.up = false
		t.table.Unfence()
	}
	if t.lease.idle(t.now) {
		t.giveUpLease()
	}
}

// Next returns when the term next has something to do unprompted.
func (t *Term) Next() Instant {
	next := min(t.table.Next(), t.due(), t.lease.idleAt())
	if t.fence.up && t.committed > 0 {
		next = min(next, t.fence.end)
	}
	return Instant(min(next, t.now.Add(maxSleep)) - t.offset)
}

func (t *Term) openSeq() locks.Seq { return t.committed + locks.Seq(len(t.window.batches)) + 1 }

// due returns when the open batch should be cut.
func (t *Term) due() locks.Time {
	// Another term may have started from the same state, and so with the same
	// epoch. The FSM would take this one's second batch after that one's first.
	if t.committed == 0 && len(t.window.batches) > 0 {
		return locks.Forever
	}
	return max(t.window.opensAt(), t.needed())
}

// needed returns when the open batch would be cut if none were in flight.
func (t *Term) needed() locks.Time {
	switch {
	case t.table.Urgent():
		return t.now
	case t.urgent:
		return max(t.now, t.group.until())
	case t.lazy:
		return t.cutAt.Add(t.lease.lazyDelay())
	}
	due := locks.Forever
	if t.table.Dirty() { // a hold that is taken and released within this delay needs no batch
		due = max(t.cutAt, t.cleanAt).Add(t.lease.lazyDelay())
	}
	if t.lease.wanted {
		due = min(due, t.cutAt.Add(t.lease.length/3))
	}
	if t.table.Ticking() {
		due = min(due, t.cutAt.Add(timeStep))
	}
	return due
}

// Cut returns the next batch to propose, or nil if none is due.
func (t *Term) Cut() *fsm.Batch {
	if t.due() > t.now {
		return nil
	}
	changes := t.table.Cut() // first: it delivers events, which belong to this batch
	b := &fsm.Batch{After: t.last, Deleted: changes.Deleted, Put: changes.Put}
	b.Head = fsm.Head{
		Position: fsm.Position{Epoch: t.epoch, Seq: t.openSeq()},
		Time:     t.now,
		Counter:  changes.Counter,
		// While fenced, this leader is all that keeps its successor from
		// granting under the lease of its predecessor.
		Lease: max(t.lease.propose(t.openSeq()), t.fence.inherited()),
	}
	t.last, t.cutAt, t.urgent, t.lazy = b.Position, t.now, false, false
	t.window.push(flight{cutAt: t.now, bytes: changes.Bytes, replies: t.group.cut(t.now), links: t.open})
	t.open = make([]*Link, 0, len(t.open))
	return b
}

// Commit tells the term that the FSM has accepted its oldest batch in flight.
func (t *Term) Commit() {
	if len(t.window.batches) == 0 {
		return
	}
	batch := t.window.pop(t.now)
	t.committed++
	t.lease.renew(t.committed, batch.cutAt)
	t.group.answered(t.now, t.window.commit, batch.replies)
	for _, l := range batch.links {
		l.release()
	}
	t.table.Committed()
	t.Advance(Instant(t.now - t.offset))
}

// Committed returns the watermark.
func (t *Term) Committed() locks.Seq { return t.committed }

// Sync returns the batch that will cover all that has happened so far, and
// has it cut at once.
func (t *Term) Sync() locks.Seq {
	t.urgent = true
	return t.openSeq()
}

// SyncLazily is Sync for a caller that can wait some milliseconds.
func (t *Term) SyncLazily() locks.Seq {
	t.lazy = true
	return t.openSeq()
}
