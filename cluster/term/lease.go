package term

import (
	"cmp"
	"time"

	"github.com/quorlock/quorlock/locks"
)

// leaseIdle is how long the lease is kept after the last fast request.
const leaseIdle = 2 * time.Second

// lease is the leader's right to answer from memory. The log is the lease: a
// batch that names one makes every later leader wait that long.
type lease struct {
	length    time.Duration
	end       locks.Time
	wanted    bool
	lastUse   locks.Time
	namedFrom locks.Seq // this batch and all after it name the lease; zero if the next would be the first
	refused   bool      // the leader is handing over
}

// held reports whether to answer from memory. The lease's second half goes
// unused: it is reached only when commits are slow, and a hold granted then
// could well meet its cap before its commit.
func (l *lease) held(now locks.Time) bool { return now < l.end.Add(-l.length/2) }

// lazyDelay is how long changes gather when no reply waits for them: 20 ms,
// or less if that would use up much of a short lease.
func (l *lease) lazyDelay() time.Duration { return min(l.length, DefaultLease) / 15 }

func (l *lease) use(now locks.Time) { l.wanted, l.lastUse = !l.refused, now }

func (l *lease) idleAt() locks.Time {
	if !l.wanted {
		return locks.Forever
	}
	return l.lastUse.Add(leaseIdle)
}

func (l *lease) idle(now locks.Time) bool { return now >= l.idleAt() }

// propose returns the lease that a batch must name.
func (l *lease) propose(batch locks.Seq) time.Duration {
	if !l.wanted {
		return 0
	}
	l.namedFrom = cmp.Or(l.namedFrom, batch)
	return l.length
}

// renew extends the lease for a batch that has committed. It counts from the
// proposal, because a successor starts its fence when the entry arrives, and
// the commit can be any amount later than that. A batch from before the lease
// was last given up extends nothing: the successor may have one that says "no lease".
func (l *lease) renew(batch locks.Seq, proposedAt locks.Time) {
	if l.namedFrom != 0 && batch >= l.namedFrom {
		l.end = proposedAt.Add(l.length - locks.Drift(l.length))
	}
}

// giveUpLease stops the answering from memory, and logs that. The batch that
// says "no lease" is cut later, so it carries everything that was answered
// fast: a successor that has it has nothing to wait for.
func (t *Term) giveUpLease() {
	t.lease.wanted, t.lease.namedFrom, t.lease.end = false, 0, 0
	t.lazy = true
}

// Retire gives up the lease for good, ahead of a planned hand-over.
func (t *Term) Retire() {
	t.lease.refused = true
	t.giveUpLease()
}
