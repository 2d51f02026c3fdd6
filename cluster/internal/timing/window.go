package timing

import "time"

// MaxWindow bounds a [Window]. A request then waits a sixteenth of a commit at most for its batch to leave.
const MaxWindow = 16

// Window is how many messages to a peer are worth having in flight. The network
// carries any number at once, but disks and processors take one at a time, and more
// than keeps them busy would only queue there. So it is one on a local network.
type Window struct{ latency time.Duration }

// Observe takes the time in which a message was answered, over a network
// that accounts for distance of it, and returns the window's size.
func (w *Window) Observe(latency, distance time.Duration) int {
	if w.latency == 0 {
		w.latency = latency
	}
	w.latency += (latency - w.latency) / 4
	work := max(w.latency-distance, 1)
	return int(min(max(w.latency/work, 1), MaxWindow))
}
