package control

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/quorlock/quorlock/rpc/internal/budget"
)

// A frame is a 32-bit length, a 32-bit id, a word, a newline and JSON. The
// word is the method in a request, and "ok" or "error" in its reply.
const (
	maxRequest = 64 << 10
	maxReply   = 32 << 20
	// maxUnsent bounds what waits for a peer that does not read.
	maxUnsent = 2 * maxReply
	// A peer must read writePiece bytes in each writeStall.
	writePiece, writeStall = 64 << 10, 30 * time.Second

	wordOK    = "ok"
	wordError = "error"
)

var errFrame = errors.New("malformed or oversized control frame")

type frame struct {
	id   uint32
	word string
	body []byte
}

func readFrame(from *bufio.Reader, limit uint32) (frame, error) {
	var head [8]byte
	if _, err := io.ReadFull(from, head[:]); err != nil {
		return frame{}, err
	}
	size, f := binary.LittleEndian.Uint32(head[:]), frame{id: binary.LittleEndian.Uint32(head[4:])}
	if size > limit {
		return f, errFrame
	}
	data := make([]byte, size)
	if _, err := io.ReadFull(from, data); err != nil {
		return f, err
	}
	word, body, ok := bytes.Cut(data, []byte{'\n'})
	f.word, f.body = string(word), body
	if !ok {
		return f, errFrame
	}
	return f, nil
}

// writer sends frames without making their senders wait, many to a write.
type writer struct {
	conn net.Conn

	mu      sync.Mutex
	unsent  []byte
	shares  []*budget.Share // of the large replies in unsent
	writing bool
	idle    sync.WaitGroup
}

func (w *writer) send(f frame) { w.sendAndRelease(f, nil) }

// sendAndRelease releases the share, which may be nil, once the frame has been written.
func (w *writer) sendAndRelease(f frame, share *budget.Share) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.unsent) > maxUnsent {
		share.Release()
		_ = w.conn.Close()
		return
	}
	w.unsent = binary.LittleEndian.AppendUint32(w.unsent, uint32(len(f.word)+1+len(f.body)))
	w.unsent = binary.LittleEndian.AppendUint32(w.unsent, f.id)
	w.unsent = append(append(append(w.unsent, f.word...), '\n'), f.body...)
	if share != nil {
		w.shares = append(w.shares, share)
	}
	if !w.writing {
		w.writing = true
		w.idle.Go(w.drain)
	}
}

func (w *writer) drain() {
	for {
		runtime.Gosched() // lets the senders that are ready to run join this write
		w.mu.Lock()
		out, shares := w.unsent, w.shares
		w.unsent, w.shares, w.writing = nil, nil, len(out) > 0
		w.mu.Unlock()
		if len(out) == 0 {
			return
		}
		if err := w.write(out); err != nil {
			_ = w.conn.Close()
		}
		for _, share := range shares {
			share.Release()
		}
	}
}

// write gives up on a peer that stops reading in the middle of much, which holds others' room.
func (w *writer) write(out []byte) error {
	if len(out) <= writePiece {
		_, err := w.conn.Write(out)
		return err
	}
	stall := time.AfterFunc(writeStall, func() { _ = w.conn.Close() })
	defer stall.Stop()
	for piece := range slices.Chunk(out, writePiece) {
		if _, err := w.conn.Write(piece); err != nil {
			return err
		}
		stall.Reset(writeStall)
	}
	return nil
}
