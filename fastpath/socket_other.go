//go:build !unix

package fastpath

import "net"

// Stream returns the carrier for a connection.
func Stream(conn net.Conn) Carrier { return conn }
