package history

import "time"

// Clock reads the time of a run. A copy in another process reads the same.
type Clock struct{ Origin time.Duration }

// StartClock returns a clock that reads zero now.
func StartClock() Clock { return Clock{monotonic()} }

// Now returns the present.
func (c Clock) Now() Time { return monotonic() - c.Origin }

// Before converts a deadline of this process. A pause between the two readings
// makes the result early, and never late.
func (c Clock) Before(deadline time.Time) Time {
	now := c.Now()
	return now + time.Until(deadline)
}
