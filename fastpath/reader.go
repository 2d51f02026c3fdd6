package fastpath

import (
	"io"
	"time"
)

// Carrier moves a queue pair's bytes: a TCP or TLS connection, or a [Ring].
// One goroutine may read while another writes.
type Carrier interface {
	io.ReadWriteCloser
	SetReadDeadline(t time.Time) error
}

const (
	minBuffer   = 2 << 10
	burstBuffer = 64 << 10 // a buffer grows to this under load, and further only for one large frame
)

// Reader cuts a carrier's bytes into frames. Frames are parsed from its own
// buffer, so a peer that shares memory cannot change one after it is checked.
type Reader struct {
	buf        []byte
	start, end int
}

// Fill reads once from the carrier: one burst. A timeout loses nothing.
func (r *Reader) Fill(from io.Reader) error {
	pending, size := r.end-r.start, max(len(r.buf), minBuffer)
	switch {
	case r.end == len(r.buf) && r.end > 0 && (size < burstBuffer || r.start == 0):
		size *= 2 // only as bytes arrive, whatever length the frame claims
	case pending == 0:
		size = min(size, burstBuffer)
	}
	buf := r.buf
	if size != len(buf) {
		buf = make([]byte, size)
	}
	r.buf, r.start, r.end = buf, 0, copy(buf, r.buf[r.start:r.end])
	n, err := from.Read(r.buf[r.end:])
	if r.end += n; n > 0 {
		return nil
	}
	return err
}

// Next returns the next whole frame, or nil if there is none yet. The frame
// is valid until the next Fill.
func (r *Reader) Next() ([]byte, error) {
	data := r.buf[r.start:r.end]
	if len(data) < frameSize {
		return nil, nil
	}
	n := le.Uint32(data[4:])
	if n > maxPayload {
		return nil, errMalformed
	}
	if len(data) < frameSize+int(n) {
		return nil, nil
	}
	r.start += frameSize + int(n)
	return data[:frameSize+n], nil
}

// Recycle empties a buffer of frames for reuse, unless a burst has made it large.
func Recycle(buf []byte) []byte {
	if cap(buf) > 4*burstBuffer {
		return nil
	}
	return buf[:0]
}
