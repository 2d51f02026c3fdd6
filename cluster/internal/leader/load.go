package leader

import (
	"time"

	"github.com/quorlock/quorlock/cluster/internal/wait"
)

// Nothing waits for the holds that a new table has left unloaded, so loading them
// takes short turns, and about a tenth of a core from the clients that are resuming.
const (
	loadStep  = 128
	loadPause = 2 * time.Millisecond
)

// loadHolds loads them all, so that the table can let go of the state from which it started.
func (e *Epoch) loadHolds() {
	for done := false; !done && wait.Sleep(e.ctx, loadPause, nil); {
		e.lockAndTick()
		done = e.term.Table().LoadMore(loadStep)
		e.unlockAndWake()
	}
}
