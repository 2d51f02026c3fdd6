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
	size := max(len(r.buf), minBuffer)
	if r.end == len(r.buf) && r.end > 0 && (size < burstBuffer || r.start == 0) {
		size = min(2*size, max(r.Awaited(), burstBuffer, size+1)) // only as bytes arrive, whatever the frame claims
	}
	buf := r.buf
	if size != len(buf) {
		buf = make([]byte, size)
	}
	r.buf, r.start, r.end = buf, 0, copy(buf, r.buf[r.start:r.end])
	n, err := from.Read(r.buf[r.end:])
	r.end += n
	if n > 0 {
		return nil
	}
	return err
}

// Next returns the next whole frame, or nil if there is none yet. The frame
// is valid until the next Fill.
func (r *Reader) Next() ([]byte, error) {
	data := r.buf[r.start:r.end]
	if len(data) < frameSize {
		r.shrink()
		return nil, nil
	}
	n := le.Uint32(data[4:])
	if n > maxPayload {
		return nil, errMalformed
	}
	if len(data) < frameSize+int(n) {
		r.shrink()
		return nil, nil
	}
	r.start += frameSize + int(n)
	return data[:frameSize+n], nil
}

// Awaited returns the size of the frame of which only a part has come, or zero if that is not known.
func (r *Reader) Awaited() int {
	data := r.buf[r.start:r.end]
	if len(data) < frameSize {
		return 0
	}
	return frameSize + int(min(le.Uint32(data[4:]), maxPayload))
}

// shrink lets go of a buffer that a large frame has left, before the reader idles.
func (r *Reader) shrink() {
	if len(r.buf) > burstBuffer && r.Awaited() <= burstBuffer {
		buf := make([]byte, burstBuffer)
		r.buf, r.start, r.end = buf, 0, copy(buf, r.buf[r.start:r.end])
	}
}

// Recycle empties a buffer of frames for reuse, unless a burst has made it large.
func Recycle(buf []byte) []byte {
	if cap(buf) > 4*burstBuffer {
		return nil
	}
	return buf[:0]
}
