package fsync

import (
	"os"
	"syscall"
)

// Data syncs what has been written to a file whose size has not changed.
func Data(file *os.File) error {
	for {
		if err := syscall.Fdatasync(int(file.Fd())); err != syscall.EINTR {
			return os.NewSyscallError("fdatasync", err)
		}
	}
}
