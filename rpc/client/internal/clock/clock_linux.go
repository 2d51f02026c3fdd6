package clock

import (
	"math"
	"time"

	"golang.org/x/sys/unix"
)

// timeSuspended returns the lead of CLOCK_BOOTTIME over CLOCK_MONOTONIC, or zero
// on a system that lacks the first.
func timeSuspended() time.Duration {
	lead := time.Duration(math.MinInt64) // in a time namespace it can be negative
	// A pause between the two readings lowers the result, so the best of a few counts.
	for range 3 {
		var boot, awake unix.Timespec
		if unix.ClockGettime(unix.CLOCK_BOOTTIME, &boot) != nil ||
			unix.ClockGettime(unix.CLOCK_MONOTONIC, &awake) != nil {
			return 0
		}
		lead = max(lead, time.Duration(boot.Nano()-awake.Nano()))
	}
	return lead
}
