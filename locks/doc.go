// Package locks holds the rules of the lock service: lock words, queues,
// sessions, leases, objects and signals.
//
// A [Table] takes requests and the time, and gives out results and changed
// records. It has no clock, goroutine or I/O and never depends on map order,
// so the same calls always have the same effect.
//
// Programs that use a cluster want package rpc/client instead.
package locks
