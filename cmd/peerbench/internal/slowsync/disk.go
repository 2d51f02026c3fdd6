// Package slowsync delays the fsync and fdatasync calls of the programs that it starts,
// which need not know. A seccomp filter stops each such call until this process lets
// it go on. Other calls run at full speed, and it needs no privilege, but Linux 5.19.
package slowsync

import (
	"errors"
	"os"
	"runtime"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Disk is a thread whose syncs are slow, as are those of every process that it starts.
type Disk struct{ calls chan func() }

// New returns a disk that adds delay to each sync. Syncs do not wait for each other.
func New(delay time.Duration) (*Disk, error) {
	d, ready := &Disk{make(chan func())}, make(chan error)
	go func() {
		runtime.LockOSThread() // for good: a filter cannot be removed, so the thread must end
		listener, err := installFilter()
		ready <- err
		if err != nil {
			return
		}
		go supervise(listener, delay)
		for call := range d.calls {
			call()
		}
	}()
	if err := <-ready; err != nil {
		return nil, err
	}
	return d, nil
}

// Run calls do on the disk's thread. A nil disk is the ordinary one.
func (d *Disk) Run(do func() error) error {
	if d == nil {
		return do()
	}
	result := make(chan error)
	d.calls <- func() { result <- do() }
	return <-result
}

// Close ends the thread, which sends its children their Pdeathsig.
func (d *Disk) Close() {
	if d != nil {
		close(d.calls)
	}
}

// installFilter filters the calling thread, and returns the file on which its syncs are announced.
func installFilter() (*os.File, error) {
	const load, equals, result = unix.BPF_LD | unix.BPF_W | unix.BPF_ABS, unix.BPF_JMP | unix.BPF_JEQ, unix.BPF_RET
	filter := []unix.SockFilter{
		{Code: load}, // the call's number
		{Code: equals, K: unix.SYS_FSYNC, Jt: 2},
		{Code: equals, K: unix.SYS_FDATASYNC, Jt: 1},
		{Code: result, K: unix.SECCOMP_RET_ALLOW},
		{Code: result, K: unix.SECCOMP_RET_USER_NOTIF},
	}
	if err := unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0); err != nil {
		return nil, os.NewSyscallError("prctl", err)
	}
	// Without the second flag, a signal would make the call start its wait again.
	const flags = unix.SECCOMP_FILTER_FLAG_NEW_LISTENER | unix.SECCOMP_FILTER_FLAG_WAIT_KILLABLE_RECV
	program := unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	fd, _, errno := unix.Syscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, flags, uintptr(unsafe.Pointer(&program)))
	if errno != 0 {
		return nil, os.NewSyscallError("seccomp", errno)
	}
	return os.NewFile(fd, "seccomp"), nil
}

// notification is the kernel's seccomp_notif.
type notification struct {
	id uint64
	_  [72]byte
}

// response is the kernel's seccomp_notif_resp.
type response struct {
	id    uint64
	_     [12]byte
	flags uint32
}

// supervise returns once no thread has the filter.
func supervise(listener *os.File, delay time.Duration) {
	defer func() { _ = listener.Close() }()
	for {
		polled := []unix.PollFd{{Fd: int32(listener.Fd()), Events: unix.POLLIN}}
		if _, err := unix.Poll(polled, -1); errors.Is(err, unix.EINTR) {
			continue
		}
		if polled[0].Revents&unix.POLLIN == 0 {
			return
		}
		// Either request fails if the caller has been killed meanwhile.
		var call notification
		if ioctl(listener, unix.SECCOMP_IOCTL_NOTIF_RECV, unsafe.Pointer(&call)) {
			proceed := response{id: call.id, flags: unix.SECCOMP_USER_NOTIF_FLAG_CONTINUE}
			time.AfterFunc(delay, func() { ioctl(listener, unix.SECCOMP_IOCTL_NOTIF_SEND, unsafe.Pointer(&proceed)) })
		}
	}
}

func ioctl(file *os.File, request uintptr, argument unsafe.Pointer) (ok bool) {
	raw, err := file.SyscallConn()
	if err != nil {
		return false
	}
	errno := unix.EINTR
	for errno == unix.EINTR && err == nil {
		err = raw.Control(func(fd uintptr) { _, _, errno = unix.Syscall(unix.SYS_IOCTL, fd, request, uintptr(argument)) })
	}
	return errno == 0
}
