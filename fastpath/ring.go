package fastpath

import (
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"
)

// Each direction is a header and a circular buffer. Every header word has a
// cache line of its own, and the next line is left empty for the prefetcher.
const (
	ringBytes   = 128 << 10
	headerBytes = 4096
	halfBytes   = headerBytes + ringBytes
	memoryBytes = 2 * halfBytes

	offsetWritten = 0   // bytes ever written
	offsetRead    = 128 // bytes ever read
	offsetAsleep  = 256 // non-zero while the reader wants the doorbell
)

// The wait between looks at a full ring doubles from minPause to maxPause.
const minPause, maxPause = 10 * time.Microsecond, 5 * time.Millisecond

// ErrNoRing means that this system has no shared-memory carrier.
var ErrNoRing = errors.New("shared memory is supported on Linux only")

// half is one direction of a ring.
type half struct {
	written, read *atomic.Uint64
	asleep        *atomic.Uint32
	data          *[ringBytes]byte
}

func halfAt(memory []byte) half {
	return half{
		written: (*atomic.Uint64)(unsafe.Pointer(&memory[offsetWritten])),
		read:    (*atomic.Uint64)(unsafe.Pointer(&memory[offsetRead])),
		asleep:  (*atomic.Uint32)(unsafe.Pointer(&memory[offsetAsleep])),
		data:    (*[ringBytes]byte)(memory[headerBytes:]),
	}
}

// Ring is one end of a queue pair in shared memory. The Unix socket over which
// the memory came stays open as a doorbell, and tells each end of the other's death.
//
// Each end keeps its own counts privately and checks the other's before use,
// so a peer that scribbles on the memory can only end its own connection.
type Ring struct {
	bell   net.Conn
	closed atomic.Bool
	unmap  func()

	reading sync.Mutex // held while in uses the mapping
	in      half
	read    uint64
	spinner spinner
	rung    [64]byte

	writing  sync.Mutex // likewise for out
	out      half
	written  uint64
	peerRead uint64 // as last seen; looked at again only when the ring seems full
}

func newRing(memory []byte, server bool, bell net.Conn, unmap func()) *Ring {
	r := &Ring{bell: bell, unmap: unmap, in: halfAt(memory), out: halfAt(memory[halfBytes:])}
	if !server {
		r.in, r.out = r.out, r.in
	}
	return r
}

func (r *Ring) pump(frames *Reader, turn func() Expectation) error {
	for expect := turn(); expect != Nothing; expect = turn() {
		if expect != Later {
			r.poll()
		}
		if err := frames.Fill(r); err != nil {
			return err
		}
	}
	return nil
}

func (r *Ring) poll() {
	r.reading.Lock()
	defer r.reading.Unlock()
	if r.closed.Load() || r.ready() {
		return
	}
	r.spinner.spin(func() bool {
		for range 512 { // about as long as it takes to read the clock a few times
			if r.ready() {
				return true
			}
		}
		return false
	})
}

func (r *Ring) ready() bool { return r.in.written.Load() != r.read }

// Read copies bytes out of the ring, and sleeps if there are none.
func (r *Ring) Read(p []byte) (int, error) {
	r.reading.Lock()
	defer r.reading.Unlock()
	if r.closed.Load() {
		return 0, net.ErrClosed
	}
	if !r.ready() {
		if err := r.sleep(); err != nil {
			return 0, err
		}
	}
	available := r.in.written.Load() - r.read
	if available == 0 || available > ringBytes {
		return 0, errMalformed
	}
	p = p[:min(uint64(len(p)), available)]
	n := copy(p, r.in.data[r.read%ringBytes:])
	copy(p[n:], r.in.data[:])
	r.read += uint64(len(p))
	r.in.read.Store(r.read)
	return len(p), nil
}

func (r *Ring) sleep() error {
	defer r.in.asleep.Store(0)
	for {
		// The flag goes up before the last look, and the writer looks at the
		// flag after it writes: one of the two sees the other.
		r.in.asleep.Store(1)
		if r.ready() {
			return nil
		}
		if _, err := r.bell.Read(r.rung[:]); err != nil && !r.ready() {
			return err
		}
	}
}

// Write copies p into the ring, and waits while that is full.
func (r *Ring) Write(p []byte) (int, error) {
	r.writing.Lock()
	defer r.writing.Unlock()
	pause, total := minPause, 0
	for total < len(p) {
		if r.closed.Load() {
			return total, net.ErrClosed
		}
		if r.written-r.peerRead+uint64(len(p)-total) > ringBytes {
			r.peerRead = r.out.read.Load()
			if r.written-r.peerRead > ringBytes {
				r.peerRead = r.written - ringBytes
				return total, errMalformed
			}
		}
		room := int(ringBytes - (r.written - r.peerRead))
		part := p[total:min(len(p), total+room)]
		n := copy(r.out.data[r.written%ringBytes:], part)
		copy(r.out.data[:], part[n:])
		total += len(part)
		r.written += uint64(len(part))
		r.out.written.Store(r.written)
		// The ring is full. Writing to the doorbell fails if the peer has died.
		if (r.out.asleep.Load() != 0 && r.out.asleep.Swap(0) != 0) || room == 0 {
			if _, err := r.bell.Write(ding); err != nil {
				return total, err
			}
		}
		if room == 0 {
			time.Sleep(pause)
			pause = min(2*pause, maxPause)
		}
	}
	return total, nil
}

// Fits reports whether the next Write would take n bytes without waiting for the peer.
func (r *Ring) Fits(n int) bool {
	r.writing.Lock()
	defer r.writing.Unlock()
	fits := func(read uint64) bool { return r.written-read+uint64(n) <= ringBytes }
	return !r.closed.Load() && (fits(r.peerRead) || fits(r.out.read.Load()))
}

var ding = []byte{1}

// SetReadDeadline ends a Read that is asleep at the given time.
func (r *Ring) SetReadDeadline(t time.Time) error { return r.bell.SetReadDeadline(t) }

// Close ends any Read and Write, and unmaps the memory.
func (r *Ring) Close() error {
	if r.closed.Swap(true) {
		return nil
	}
	err := r.bell.Close()
	r.reading.Lock()
	defer r.reading.Unlock()
	r.writing.Lock()
	defer r.writing.Unlock()
	r.unmap()
	return err
}
