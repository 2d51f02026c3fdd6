//go:build unix

package fastpath

import (
	"net"
	"syscall"
)

// socket is a TCP connection that can be polled.
type socket struct {
	*net.TCPConn
	raw     syscall.RawConn
	spinner spinner
	poll    func(fd uintptr) // made once, so that polling allocates nothing

	buf    []byte
	polled []byte // read by Poll, and not yet by Read
	ready  bool
}

// Stream returns the carrier for a connection.
func Stream(conn net.Conn) Carrier {
	tcp, ok := conn.(*net.TCPConn)
	if !ok {
		return conn
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return conn
	}
	s := &socket{TCPConn: tcp, raw: raw, buf: make([]byte, 2*minBuffer)}
	s.poll = func(fd uintptr) {
		s.ready = s.spinner.spin(func() bool {
			n, err := syscall.Read(int(fd), s.buf)
			s.polled = s.buf[:max(n, 0)]
			return err != syscall.EAGAIN //nolint:errorlint // a bare errno; any other is for Read to report
		})
	}
	return s
}

func (s *socket) Poll() bool {
	return len(s.polled) > 0 || s.raw.Control(s.poll) != nil || s.ready
}

func (s *socket) Read(p []byte) (int, error) {
	if len(s.polled) == 0 {
		return s.TCPConn.Read(p)
	}
	n := copy(p, s.polled)
	s.polled = s.polled[n:]
	return n, nil
}
