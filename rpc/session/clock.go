package session

import (
	"math"
	"time"

	"github.com/quorlock/quorlock/locks"
)

// Instant is a reading of the client's monotonic clock. None is negative.
type Instant time.Duration

const (
	never   Instant = math.MaxInt64
	longAgo Instant = math.MinInt64
)

// clock maps cluster time to the client's own.
//
// It pairs the moment at which a renewal was sent with the cluster time at
// which the leader took it, which was later. Cluster time runs no faster than
// a clock, and stands still between leaders, so a deadline mapped from any
// such pair falls before the real one: the client gives up first.
type clock struct {
	set  bool
	sent Instant
	at   locks.Time
}

// observe keeps the better of two pairs. A renewal that was slow to arrive is
// safe but would shorten every hold.
func (c *clock) observe(sent Instant, at locks.Time) {
	next, both := clock{true, sent, at}, max(at, c.at)
	if !c.set || next.local(both) > c.local(both) {
		*c = next
	}
}

func (c *clock) local(t locks.Time) Instant {
	d := t.Sub(c.at)
	switch {
	case !c.set || d < 0:
		return longAgo // the pair says nothing of earlier times, but that they have passed
	case d > math.MaxInt64/2:
		return never
	default:
		return c.sent + Instant(d-locks.Drift(d))
	}
}
