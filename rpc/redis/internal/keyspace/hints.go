package keyspace

import (
	"strings"
	"sync"

	"github.com/quorlock/quorlock/locks"
)

const (
	// generationBytes bounds each of the two generations of hints.
	generationBytes = 2 << 20
	hintOverhead    = 128
)

// hints is the keys that this node has lately seen in use. A wrong hint costs a
// commit, and a missing one means "absent". Nil has none.
type hints struct {
	mu         sync.Mutex
	young, old map[string]locks.Occupancy
	bytes      int // put into young
}

func (h *hints) get(name string) locks.Occupancy {
	if h == nil {
		return locks.Occupancy{}
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if key, ok := h.young[name]; ok {
		return key
	}
	return h.old[name]
}

func (h *hints) put(name string, key locks.Occupancy) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if was, ok := h.young[name]; ok {
		h.bytes -= hintSize(name, was)
	}
	delete(h.young, name)
	delete(h.old, name)
	if key.Use == locks.Free {
		return
	}
	if h.young == nil || h.bytes > generationBytes {
		h.old, h.young, h.bytes = h.young, make(map[string]locks.Occupancy), 0
	}
	key.Label = strings.Clone(key.Label) // either may be part of a much longer string
	h.young[strings.Clone(name)] = key
	h.bytes += hintSize(name, key)
}

func hintSize(name string, key locks.Occupancy) int { return len(name) + len(key.Label) + hintOverhead }
