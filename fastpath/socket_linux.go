package fastpath

import (
	"cmp"
	"io"
	"net"
	"os"
	"sync/atomic"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// socket is a TCP connection that makes as few system calls as it can: one
// read and one write for each burst. They cannot block, so they are made
// without telling Go's scheduler, which would hand the processor to another
// thread while loopback delivers the packet.
type socket struct {
	*net.TCPConn
	raw syscall.RawConn
	tls *tlsSocket // if the bytes are its records

	// The state of the pump, kept here so that pumping allocates nothing.
	onReadable func(fd uintptr) bool
	frames     *Reader
	turn       func() Expectation
	fd         uintptr
	turnDue    bool
	drained    bool // no bytes are waiting that the poller will not announce
	spinNext   bool // the next read is worth a spin
	readErr    error
	spinner    spinner
	streak     int // spins that have paid since the last sleep

	onWritable func(fd uintptr) bool
	tryOnce    func(fd uintptr)
	unwritten  []byte
	writeErr   error
}

// lastRead is the socket that had this process's last burst. One spins only
// while it is the only busy one, or it would hold up the others.
var lastRead atomic.Pointer[socket]

// Stream returns the carrier for a connection, which must then be read and
// written only through it.
func Stream(conn net.Conn) Carrier {
	if secure, ok := conn.(redirectable); ok {
		if s := newSocket(secure.NetConn()); s != nil {
			return newTLSSocket(secure, s)
		}
	} else if s := newSocket(conn); s != nil {
		return s
	}
	return conn
}

// newSocket returns nil unless conn is a TCP socket.
func newSocket(conn net.Conn) *socket {
	tcp, ok := conn.(*net.TCPConn)
	if !ok {
		return nil
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return nil
	}
	s := &socket{TCPConn: tcp, raw: raw}
	s.onReadable, s.onWritable = s.readable, s.writable
	s.tryOnce = func(fd uintptr) { s.writable(fd) }
	return s
}

// pump stays inside one raw read throughout. Go's poller clears a socket's
// readiness when a raw read begins, and loses none while it lasts. So after a
// short read it is safe to sleep without first seeing the socket empty.
//
// Only an end of stream that arrives together with data can go unnoticed, until
// the next write or pump.
func (s *socket) pump(r *Reader, turn func() Expectation) error {
	s.frames, s.turn, s.turnDue, s.drained, s.readErr = r, turn, true, false, nil
	if err := s.raw.Read(s.onReadable); err != nil {
		return err
	}
	return s.readErr
}

// readable returns false to sleep until the socket is readable.
func (s *socket) readable(fd uintptr) (done bool) {
	for s.fd = fd; s.readErr == nil; {
		if !s.turnDue {
			if !s.fill() {
				return s.sleep()
			}
			continue
		}
		s.turnDue = false
		expect := s.turn()
		if expect == Nothing {
			return true
		}
		s.spinNext = expect != Later && lastRead.Load() == s && s.spinner.willing()
		if !s.spinNext && (s.drained || expect == Reply) {
			return s.sleep()
		}
	}
	return true
}

// While spinning succeeds, every packet would still wake a thread in Go's
// poller, for nothing. A high low-water mark keeps the kernel from announcing
// them; reads are not affected, and lowering it announces what has come.
const lowWaterAfter = 8

func (s *socket) sleep() (done bool) {
	if s.streak >= lowWaterAfter {
		s.setLowWater(1)
	}
	s.streak = 0
	return s.readErr != nil
}

func (s *socket) setLowWater(bytes int) {
	s.readErr = cmp.Or(s.readErr, syscall.SetsockoptInt(int(s.fd), syscall.SOL_SOCKET, syscall.SO_RCVLOWAT, bytes))
}

// fill reports whether there were bytes or an error.
func (s *socket) fill() bool {
	var from io.Reader = (*rawReader)(s)
	if s.tls != nil {
		from = (*decrypter)(s.tls)
	}
	err := s.frames.Fill(from)
	if err == syscall.EAGAIN { //nolint:errorlint // a bare errno
		s.drained = true
		return false
	}
	s.readErr, s.turnDue = cmp.Or(s.readErr, err), true
	if lastRead.Load() != s {
		s.spinner.backoff = max(s.spinner.backoff, 2*minBackoff)
		lastRead.Store(s)
	}
	return true
}

// receive spins here, beneath any TLS, so that a look costs no more than its system call.
func (s *socket) receive(p []byte) (n int, errno syscall.Errno) {
	look := func() bool {
		n, errno = rawIO(unix.SYS_RECVFROM, s.fd, p)
		return errno != syscall.EAGAIN
	}
	if s.spinNext && s.spinner.spin(look) {
		s.streak++
		if s.streak == lowWaterAfter {
			s.setLowWater(burstBuffer)
		}
	} else {
		look()
	}
	s.spinNext = false
	return n, errno
}

type rawReader socket

func (r *rawReader) Read(p []byte) (int, error) {
	n, errno := (*socket)(r).receive(p)
	switch {
	case errno == syscall.EAGAIN:
		return 0, syscall.EAGAIN
	case errno != 0:
		return 0, os.NewSyscallError("read", errno)
	case n == 0:
		return 0, io.EOF
	}
	r.drained = n < len(p)
	return n, nil
}

func (s *socket) Write(p []byte) (int, error) {
	s.unwritten, s.writeErr = p, nil
	err := s.raw.Write(s.onWritable)
	if err == nil {
		err = s.writeErr
	}
	return len(p) - len(s.unwritten), err
}

// TryWrite implements [EagerWriter].
func (s *socket) TryWrite(p []byte) int {
	s.unwritten = p
	_ = s.raw.Control(s.tryOnce) // the next Write reports any error
	return len(p) - len(s.unwritten)
}

func (s *socket) writable(fd uintptr) (done bool) {
	s.unwritten, s.writeErr = send(fd, s.unwritten)
	return len(s.unwritten) == 0 || s.writeErr != nil
}

// send writes as much as the socket has room for, and returns the rest.
func send(fd uintptr, p []byte) ([]byte, error) {
	for len(p) > 0 {
		n, errno := rawIO(unix.SYS_SENDTO, fd, p[:min(len(p), burstBuffer)])
		if errno == syscall.EAGAIN {
			break
		} else if errno != 0 {
			return p, os.NewSyscallError("write", errno)
		}
		p = p[n:]
	}
	return p, nil
}

func rawIO(call, fd uintptr, p []byte) (int, syscall.Errno) {
	for {
		n, _, errno := syscall.RawSyscall6(call, fd, uintptr(unsafe.Pointer(unsafe.SliceData(p))),
			uintptr(len(p)), 0, 0, 0)
		if errno != syscall.EINTR {
			return int(n), errno
		}
	}
}

// yield lets a peer that shares this core run.
func yield() { _, _, _ = syscall.RawSyscall(syscall.SYS_SCHED_YIELD, 0, 0, 0) }
