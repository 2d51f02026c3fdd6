package child

import (
	"os"
	"strconv"
	"syscall"
)

// ownsPort reports whether this process has dialled from the given port of 127.0.0.1.
func ownsPort(port uint16) bool {
	files, _ := os.ReadDir("/proc/self/fd")
	for _, file := range files {
		fd, _ := strconv.Atoi(file.Name())
		addr, _ := syscall.Getsockname(fd)
		if local, ok := addr.(*syscall.SockaddrInet4); ok && local.Port == int(port) && local.Addr == [4]byte{127, 0, 0, 1} {
			return true
		}
	}
	return false
}
