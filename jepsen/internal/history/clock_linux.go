package history

import (
	"time"

	"golang.org/x/sys/unix"
)

// monotonic is the clock behind Go's own, without the offset that each process subtracts.
func monotonic() time.Duration {
	var t unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &t) // fails only for an unknown clock
	return time.Duration(t.Nano())
}
