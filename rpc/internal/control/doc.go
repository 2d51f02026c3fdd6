// Package control is the control channel between a client and a node:
// sessions, reads and administration, as JSON in numbered frames.
package control
