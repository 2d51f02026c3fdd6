//go:build !linux

package fastpath

import "net"

// RingSupported reports whether this system has the shared-memory carrier.
const RingSupported = false

// OfferRing returns [ErrNoRing].
func OfferRing(*net.UnixConn) (*Ring, error) { return nil, ErrNoRing }

// AcceptRing returns [ErrNoRing].
func AcceptRing(*net.UnixConn) (*Ring, error) { return nil, ErrNoRing }
