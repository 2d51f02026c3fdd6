//go:build linux && cgo

// Command libquorlock is the C library, which "make lib" builds. quorlock.h is
// its reference. It holds no rule about locks: each call passes through
// quorlock.c to one exported function here, which converts its arguments and
// calls the Go client.
package main

import "C"

import (
	"os"
	"runtime"
)

func main() {}

// minProcessors lets that many of the program's threads be in calls at once. Each needs one
// of Go's processors, and keeps it for a while after it has returned to C. With only as many as
// there are cores, threads spend most of their time passing them to each other through the kernel.
const minProcessors = 16

// goAwaitRuntime runs, as any call from C does, once every package is initialised.
//
//export goAwaitRuntime
func goAwaitRuntime() {
	if os.Getenv("GOMAXPROCS") == "" && runtime.GOMAXPROCS(0) < minProcessors {
		runtime.GOMAXPROCS(minProcessors)
	}
}
