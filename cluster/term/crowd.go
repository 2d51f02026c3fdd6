package term

import (
	"time"

	"github.com/quorlock/quorlock/locks"
)

const (
	minCrowd = 8
	// crowdRest is how many batches do not wait after one has waited in vain.
	crowdRest = 64
	// maxCrowdCommit keeps one slow commit from delaying the next as well.
	maxCrowdCommit = 2500 * time.Microsecond
)

// crowd delays a batch for the clients that the last one answered, who tend to
// be straight back. Otherwise they split into two groups, each of which waits
// out the other's commit.
//
// The wait ends when as many are back, when none has come for half a commit's
// time, or after four commits' time. Requests that come at their own pace also
// keep coming, and would always be kept that long: hence the rest.
type crowd struct {
	held, flying int // replies held for the open batch, and for the one in flight
	expected     int
	lull         time.Duration
	last, limit  locks.Time // the last arrival, and the end of all waiting
	rest         int
}

func (c *crowd) arrive(now locks.Time) { c.held, c.last = c.held+1, now }

// until returns when to stop waiting, which may have passed.
func (c *crowd) until() locks.Time {
	if c.held >= c.expected {
		return 0
	}
	return min(c.last.Add(c.lull), c.limit)
}

func (c *crowd) cut(now locks.Time) {
	if c.rest = max(c.rest-1, 0); c.held < c.expected && now >= c.limit {
		c.rest = crowdRest
	}
	c.held, c.flying, c.expected = 0, c.held, 0
}

func (c *crowd) answered(now locks.Time, commit time.Duration) {
	if commit = min(commit, maxCrowdCommit); c.flying >= minCrowd && c.rest == 0 {
		c.expected, c.lull, c.last, c.limit = c.held+c.flying, commit/2, now, now.Add(4*commit)
	}
}
