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
	// groupGap without a request ends a wait, and so does groupLimit in all.
	groupGap, groupLimit = time.Millisecond, 10 * time.Millisecond
	// maxGrowths is how often in a row a group may be larger than the last.
	maxGrowths = 4
	// groupCooldown is how many batches do not wait once waiting has not paid.
	groupCooldown = 64
)

// groupCommit delays a batch for the clients that the last one answered, who
// tend to send their next request at once. Otherwise they split into two groups,
// each of which waits out the other's commit.
//
// The wait ends when as many are back. A steady flow of unrelated requests would
// pass for them, and make each group larger and each wait longer than the last. So
// a group that keeps growing starts a cool-down, as does a wait that reaches its limit.
type groupCommit struct {
	held        int        // replies held for the open batch
	expected    int        // zero if it does not wait
	last, limit locks.Time // the last arrival, and the end of all waiting

	size, growths int // of the last group
	cooldown      int
}

func (c *groupCommit) arrive(now locks.Time) { c.held, c.last = c.held+1, now }

// until returns when to stop waiting, which may have passed.
func (c *groupCommit) until() locks.Time {
	if c.held >= c.expected {
		return 0
	}
	return min(c.last.Add(groupGap), c.limit)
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
	size := c.held + replies
	if c.growths++; size <= c.size {
		c.growths = 0
	}
	c.size = size
	if c.growths > maxGrowths {
		c.cooldown = groupCooldown
	}
	if (replies >= minGroup || commit >= slowCommit) && c.cooldown == 0 {
		c.expected, c.last, c.limit = size, now, now.Add(groupLimit)
	}
}
