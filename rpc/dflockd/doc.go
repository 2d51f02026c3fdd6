// Package dflockd serves the clients of dflockd: locks, semaphores and signals
// over its three-line protocol. Package server turns it on.
package dflockd
