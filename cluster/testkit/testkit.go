// Package testkit has what tests of a cluster need in every package: waiting
// for a condition, free loopback ports, and a disk that can stall or fail.
package testkit

import (
	"testing"
	"time"
)

const (
	// waitTimeout is generous, so that a busy machine fails no test.
	waitTimeout  = time.Minute
	pollInterval = 2 * time.Millisecond
)

// Eventually waits up to a minute until cond is true, and otherwise fails the
// test with what. It calls cond on the calling goroutine, so cond may fail the
// test itself, and is not running any more when Eventually returns.
func Eventually(t testing.TB, what string, cond func() bool) {
	t.Helper()
	deadline := time.Now().Add(waitTimeout)
	for !cond() {
		if time.Now().After(deadline) {
			t.Fatalf("gave up after %v of waiting until %s", waitTimeout, what)
		}
		time.Sleep(pollInterval)
	}
}
