//go:build !linux

package client

import "time"

// timeSuspended is known only on Linux.
func timeSuspended() time.Duration { return 0 }
