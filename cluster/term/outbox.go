package term

import (
	"github.com/quorlock/quorlock/fastpath"
	"github.com/quorlock/quorlock/locks"
)

const (
	// minSharedData is the size from which a completion's data is referred to, and not copied.
	minSharedData = 4 << 10
	// takeBytes is about how much leaves in one write while there is such data.
	takeBytes = 64 << 10
)

// outbox is completions in order. One release can grant a large value to
// thousands of readers, so its bytes are copied only as they are written.
type outbox struct {
	encoded []byte
	shared  []sharedData
	placed  int // of encoded, the bytes that come before the last of shared

	// The bytes in shared: of values, which the table has anyway, and of the rest.
	valueBytes, otherBytes int
}

type sharedData struct {
	after int // bytes of encoded, counted from the data before it
	data  string
	value bool
}

func (o *outbox) empty() bool { return len(o.encoded) == 0 && len(o.shared) == 0 }

// size returns the bytes that the outbox alone keeps in memory.
func (o *outbox) size() int { return len(o.encoded) + o.otherBytes }

func (o *outbox) add(r *locks.Result, stamp fastpath.Stamp) {
	if len(r.Data) < minSharedData {
		o.encoded = fastpath.AppendCompletion(o.encoded, r, stamp)
		return
	}
	o.encoded = fastpath.AppendCompletionHead(o.encoded, r, stamp)
	o.share(r.Data, r.Status == locks.Granted)
}

func (o *outbox) share(data string, value bool) {
	o.shared = append(o.shared, sharedData{len(o.encoded) - o.placed, data, value})
	o.placed = len(o.encoded)
	o.count(value, len(data))
}

func (o *outbox) count(value bool, bytes int) {
	if value {
		o.valueBytes += bytes
	} else {
		o.otherBytes += bytes
	}
}

// moveFrom appends all of another outbox, and empties that.
func (o *outbox) moveFrom(from *outbox) {
	if o.empty() {
		*o, *from = *from, *o
		return
	}
	rest := from.encoded
	for _, s := range from.shared {
		o.encoded, rest = append(o.encoded, rest[:s.after]...), rest[s.after:]
		o.share(s.data, s.value)
	}
	o.encoded = append(o.encoded, rest...)
	*from = outbox{encoded: fastpath.Recycle(from.encoded)}
}

// take returns the next bytes to write, which may end inside a frame. It keeps or reuses spare.
func (o *outbox) take(spare []byte) []byte {
	out := fastpath.Recycle(spare)
	if len(o.shared) == 0 {
		out, o.encoded = o.encoded, out
		return out
	}
	for len(o.shared) > 0 && len(out) < takeBytes {
		s := &o.shared[0]
		out, o.encoded = append(out, o.encoded[:s.after]...), o.encoded[s.after:]
		o.placed, s.after = o.placed-s.after, 0
		n := min(len(s.data), takeBytes)
		out, s.data = append(out, s.data[:n]...), s.data[n:]
		o.count(s.value, -n)
		if s.data == "" {
			*s, o.shared = sharedData{}, o.shared[1:]
		}
	}
	return out
}
