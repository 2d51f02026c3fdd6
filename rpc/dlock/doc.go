// Package dlock serves the clients of dlock, in version 1 of its tnetstring
// protocol. Package server turns it on.
package dlock
