package fastpath

import (
	"cmp"
	"errors"
	"io"
	"net"
	"sync"
	"syscall"
)

const (
	// maxRecord is the most that one TLS record carries.
	maxRecord = 16 << 10
	// maxBacklog is reached only if the peer keeps asking for new keys, and reads nothing.
	maxBacklog = 4 * maxRecord
)

var errBacklog = errors.New("the peer does not read the TLS messages that it asks for")

// redirectable is a TLS connection whose records a carrier can read and write
// for it, as those of package auth are.
type redirectable interface {
	net.Conn
	NetConn() net.Conn
	RedirectRecords(through io.ReadWriter)
}

// tlsSocket is crypto/tls on a [socket], with the same one read and one write for each burst.
//
// crypto/tls never waits here. In a pump its reads fail with EAGAIN, which it
// takes for a time-out, keeping the part of a record that it has. Its writes
// cannot be taken up again, so what the socket has no room for goes to a backlog.
// The waiting is done outside its locks, where it cannot hold up a TryWrite.
type tlsSocket struct {
	Carrier // the TLS connection
	socket  *socket

	pumping bool // owned by the reader

	mu      sync.Mutex
	backlog []byte
}

func newTLSSocket(conn redirectable, s *socket) *tlsSocket {
	t := &tlsSocket{Carrier: conn, socket: s}
	s.tls = t
	conn.RedirectRecords((*recordIO)(t))
	return t
}

func (t *tlsSocket) pump(r *Reader, turn func() Expectation) error {
	t.pumping = true
	err := t.socket.pump(r, turn)
	t.pumping = false
	return err
}

// decrypter reads all the records that have come, as far as there is room.
type decrypter tlsSocket

func (d *decrypter) Read(p []byte) (n int, err error) {
	d.socket.drained = false
	for n < len(p) && err == nil {
		var more int
		more, err = d.Carrier.Read(p[n:])
		n += more
		d.socket.spinNext = false // not with bytes in hand
	}
	// The poller announces neither what crypto/tls still has, nor an error that it will repeat.
	d.socket.drained = err == syscall.EAGAIN //nolint:errorlint // a bare errno
	return n, err
}

// recordIO is the socket as crypto/tls sees it.
type recordIO tlsSocket

func (r *recordIO) Read(p []byte) (int, error) {
	switch {
	case !r.pumping:
		return r.socket.Read(p)
	case r.socket.drained:
		return 0, syscall.EAGAIN
	default:
		return (*rawReader)(r.socket).Read(p)
	}
}

func (r *recordIO) Write(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	rest := p
	if len(r.backlog) == 0 {
		rest = p[r.socket.TryWrite(p):]
	}
	if len(r.backlog)+len(rest) > maxBacklog {
		return 0, errBacklog
	}
	r.backlog = append(r.backlog, rest...)
	return len(p), nil
}

func (t *tlsSocket) Write(p []byte) (n int, err error) {
	for n < len(p) && err == nil {
		var more int
		more, err = t.Carrier.Write(p[n:min(n+maxRecord, len(p))])
		n += more
		if err == nil && t.behind() {
			err = t.flush()
		}
	}
	return n, err
}

// TryWrite implements [EagerWriter].
func (t *tlsSocket) TryWrite(p []byte) int {
	if t.behind() {
		return 0
	}
	n, _ := t.Carrier.Write(p[:min(len(p), maxRecord)]) // the next Write reports any error
	if t.behind() {
		go func() { _ = t.flush() }() // likewise
	}
	return n
}

func (t *tlsSocket) behind() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return len(t.backlog) > 0
}

// flush waits until the backlog has been written.
func (t *tlsSocket) flush() error {
	var sendErr error
	err := t.socket.raw.Write(func(fd uintptr) (done bool) {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.backlog, sendErr = send(fd, t.backlog)
		if len(t.backlog) == 0 {
			t.backlog = nil
		}
		return t.backlog == nil || sendErr != nil
	})
	return cmp.Or(err, sendErr)
}
