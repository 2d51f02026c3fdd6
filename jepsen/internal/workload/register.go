package workload

import (
	"sync"

	"github.com/quorlock/quorlock/jepsen/internal/history"
)

// Register is the resource that a lock guards. It knows nothing of the
// cluster, and refuses tokens below the highest that it has seen.
type Register struct {
	mu             sync.Mutex
	highest, value uint64
}

// Use runs a read or a write.
func (r *Register) Use(o *history.Op, clock history.Clock) {
	r.mu.Lock()
	defer r.mu.Unlock()
	o.Call = clock.Now()
	o.Return, o.Outcome = o.Call, history.Refused
	if o.Token < r.highest {
		return
	}
	o.Outcome, r.highest = history.OK, o.Token
	if o.Kind == history.Write {
		r.value = o.Argument
	}
	o.Result = r.value
}
