//go:build !linux

package child

// owns is never asked: runs need Linux.
func owns(Socket) bool { return false }
