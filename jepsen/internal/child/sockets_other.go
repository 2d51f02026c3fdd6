//go:build !linux

package child

// ownsPort is never asked: runs need Linux.
func ownsPort(uint16) bool { return false }
