//go:build linux && cgo

// Command libquorlock is the C library, which "make lib" builds. quorlock.h is
// its reference. It holds no rule about locks: each call passes through
// quorlock.c to one exported function here, which converts its arguments and
// calls the Go client.
package main

import "C"

func main() {}

// goAwaitRuntime returns, as any call from C does, once every package is initialised.
//
//export goAwaitRuntime
func goAwaitRuntime() {}
