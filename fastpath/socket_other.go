//go:build !linux

package fastpath

import "net"

// Stream returns the carrier for a connection.
func Stream(conn net.Conn) Carrier { return conn }

func yield() {}
