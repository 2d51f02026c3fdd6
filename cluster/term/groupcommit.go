package term

import (
	"time"

	"github.com/quorlock/quorlock/locks"
)

const (
	// minGroup is the fewest replies in a batch for which the next one waits.
	minGroup = 8
	// slowCommit is the time from which it waits for any number: the wait is then
	// short beside the commit that it saves them.
	slowCommit = 25 * time.Millisecond
	// groupCooldown is how many batches do not wait after a wait has reached its limit.
	groupCooldown = 64
	// maxGroupCommit caps the commit time that waits are based on, so that one
	// slow commit does not delay the next as well.
	maxGroupCommit = 2500 * time.Microsecond
)

// groupCommit delays a batch for the clients that the last one answered, who
// tend to send their next request at once. Otherwise they split into two groups,
// each of which waits out the other's commit.
//
// The wait ends when as many are back, when none has come for half a commit's
// time, or after four commits' time. A steady flow of unrelated requests would
// make every wait reach that limit, so one that does starts a cool-down.
type groupCommit struct {
	held        int // replies held for the open batch
	expected    int
	maxGap      time.Duration
	last, limit locks.Time // the last arrival, and the end of all waiting
	cooldown    int
}

func (c *groupCommit) arrive(now locks.Time) { c.held, c.last = c.held+1, now }

// until returns when to stop waiting, which may have passed.
func (c *groupCommit) until() locks.Time {
	if c.held >= c.expected {
		return 0
	}
	return min(c.last.Add(c.maxGap), c.limit)
}

// cut returns how many replies the batch holds.
func (c *groupCommit) cut(now locks.Time) (replies int) {
	c.cooldown = max(c.cooldown-1, 0)
	if c.held < c.expected && now >= c.limit {
		c.cooldown = groupCooldown
	}
	replies, c.held, c.expected = c.held, 0, 0
	return replies
}

func (c *groupCommit) answered(now locks.Time, commit time.Duration, replies int) {
	if (replies >= minGroup || commit >= slowCommit) && c.cooldown == 0 {
		commit = min(commit, maxGroupCommit)
		c.expected, c.maxGap, c.last, c.limit = c.held+replies, commit/2, now, now.Add(4*commit)
	}
}
