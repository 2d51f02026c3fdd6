//go:build !linux

package history

import "time"

var started = time.Now()

// monotonic is good within one process. Runs need Linux; checking a history does not.
func monotonic() time.Duration { return time.Since(started) }
