//go:build !linux

package auth

import "net"

// hungUp can tell only on Linux.
func hungUp(net.Conn) bool { return false }
