package control

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"runtime"
	"sync"
)

// A frame is a 32-bit length, a 32-bit id, a word, a newline and JSON. The
// word is the method in a request, and "ok" or "error" in its reply.
const (
	maxRequest = 64 << 10
	maxReply   = 32 << 20
	// maxUnsent bounds what waits for a peer that does not read.
	maxUnsent = 2 * maxReply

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
	if f.word, f.body = string(word), body; !ok {
		return f, errFrame
	}
	return f, nil
}

// writer sends frames without making their senders wait, many to a write.
type writer struct {
	conn net.Conn

	mu      sync.Mutex
	unsent  []byte
	writing bool
	idle    sync.WaitGroup
}

func (w *writer) send(f frame) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.unsent) > maxUnsent {
		_ = w.conn.Close()
		return
	}
	w.unsent = binary.LittleEndian.AppendUint32(w.unsent, uint32(len(f.word)+1+len(f.body)))
	w.unsent = binary.LittleEndian.AppendUint32(w.unsent, f.id)
	w.unsent = append(append(append(w.unsent, f.word...), '\n'), f.body...)
	if !w.writing {
		w.writing = true
		w.idle.Go(w.drain)
	}
}

func (w *writer) drain() {
	for {
		runtime.Gosched() // lets the senders that are ready to run join this write
		w.mu.Lock()
		out := w.unsent
		w.unsent, w.writing = nil, len(out) > 0
		w.mu.Unlock()
		if len(out) == 0 {
			return
		}
		if _, err := w.conn.Write(out); err != nil {
			_ = w.conn.Close()
		}
	}
}
