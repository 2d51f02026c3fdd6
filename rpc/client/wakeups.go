package client

// wakeups wakes the callers whose operations are done. It is guarded by Client.mu.
//
// A caller that is woken soon wants that mutex for its next call. So the background
// reader, which finishes many operations in one turn, wakes them after its unlock.
type wakeups struct {
	postponing bool
	due        []chan<- struct{}
}

// wake signals on an operation's channel, which has room for it.
func (w *wakeups) wake(caller chan<- struct{}) {
	if w.postponing {
		w.due = append(w.due, caller)
	} else {
		caller <- struct{}{}
	}
}

// lockAndPostpone takes c.mu, and keeps wake-ups in spare until unlockAndWake.
func (c *Client) lockAndPostpone(spare []chan<- struct{}) {
	c.mu.Lock()
	c.wakeups = wakeups{postponing: true, due: spare}
}

// unlockAndWake returns the next spare. It must not take c.mu again, because a
// caller whose context has ended waits for its signal with that held.
func (c *Client) unlockAndWake() (spare []chan<- struct{}) {
	due := c.wakeups.due
	c.wakeups = wakeups{}
	c.mu.Unlock()
	for _, caller := range due {
		caller <- struct{}{}
	}
	return due[:0]
}
