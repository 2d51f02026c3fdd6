package fastpath

import (
	"errors"
	"fmt"
	"net"

	"golang.org/x/sys/unix"
)

// RingSupported reports whether this system has the shared-memory carrier.
const RingSupported = true

// Neither end can resize sealed memory, and so make the other fault.
const seals = unix.F_SEAL_SHRINK | unix.F_SEAL_GROW | unix.F_SEAL_SEAL

// OfferRing makes a ring, sends its memory over conn, and returns the server's
// end, which then owns conn.
func OfferRing(conn *net.UnixConn) (*Ring, error) {
	fd, err := unix.MemfdCreate("quorlock-ring", unix.MFD_CLOEXEC|unix.MFD_ALLOW_SEALING)
	if err != nil {
		return nil, fmt.Errorf("create ring: %w", err)
	}
	defer func() { _ = unix.Close(fd) }()
	if err := unix.Ftruncate(fd, memoryBytes); err != nil {
		return nil, fmt.Errorf("size ring: %w", err)
	}
	if _, err := unix.FcntlInt(uintptr(fd), unix.F_ADD_SEALS, seals); err != nil {
		return nil, fmt.Errorf("seal ring: %w", err)
	}
	if _, _, err := conn.WriteMsgUnix(ding, unix.UnixRights(fd), nil); err != nil {
		return nil, fmt.Errorf("send ring: %w", err)
	}
	return mapRing(fd, true, conn)
}

// AcceptRing receives what [OfferRing] sent and returns the client's end,
// which then owns conn.
func AcceptRing(conn *net.UnixConn) (*Ring, error) {
	control := make([]byte, unix.CmsgSpace(4))
	_, n, _, _, err := conn.ReadMsgUnix(make([]byte, 1), control)
	if err != nil {
		return nil, fmt.Errorf("receive ring: %w", err)
	}
	var fds []int
	if messages, _ := unix.ParseSocketControlMessage(control[:n]); len(messages) == 1 {
		fds, _ = unix.ParseUnixRights(&messages[0])
	}
	for _, fd := range fds {
		defer func() { _ = unix.Close(fd) }()
	}
	if len(fds) != 1 {
		return nil, errors.New("receive ring: no memory came with the message")
	}
	var stat unix.Stat_t
	got, err := unix.FcntlInt(uintptr(fds[0]), unix.F_GET_SEALS, 0)
	if err != nil || got&seals != seals || unix.Fstat(fds[0], &stat) != nil || stat.Size != memoryBytes {
		return nil, errors.New("receive ring: the memory is not sealed at the right size")
	}
	return mapRing(fds[0], false, conn)
}

func mapRing(fd int, server bool, bell net.Conn) (*Ring, error) {
	memory, err := unix.Mmap(fd, 0, memoryBytes, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return nil, fmt.Errorf("map ring: %w", err)
	}
	return newRing(memory, server, bell, func() { _ = unix.Munmap(memory) }), nil
}
