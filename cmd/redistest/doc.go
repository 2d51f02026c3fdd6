// Package redistest runs real Redis lock libraries against the Redis port.
//
// It is a module of its own, so that they stay out of the main go.mod.
package redistest
