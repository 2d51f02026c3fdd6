package child

import (
	"net/netip"
	"os"
	"strconv"
	"syscall"
)

// owns reports whether the socket is one of this process's.
func owns(s Socket) bool {
	files, _ := os.ReadDir("/proc/self/fd")
	for _, file := range files {
		fd, _ := strconv.Atoi(file.Name())
		if address(syscall.Getsockname, fd) == s.Local && address(syscall.Getpeername, fd) == s.Remote {
			return true
		}
	}
	return false
}

func address(get func(fd int) (syscall.Sockaddr, error), fd int) netip.AddrPort {
	addr, _ := get(fd) // most files are not sockets
	if inet, ok := addr.(*syscall.SockaddrInet4); ok {
		return netip.AddrPortFrom(netip.AddrFrom4(inet.Addr), uint16(inet.Port))
	}
	return netip.AddrPort{}
}
