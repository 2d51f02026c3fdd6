// Package dlock serves the clients of dlock, in both versions of its protocol:
// tnetstrings, and Protocol Buffers. Package server turns it on.
package dlock
