//go:build !linux

package clock

import "time"

// timeSuspended is known only on Linux.
func timeSuspended() time.Duration { return 0 }
