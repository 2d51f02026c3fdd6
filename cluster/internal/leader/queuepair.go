package leader

import (
	"errors"
	"net"
	"sync"

	"github.com/quorlock/quorlock/fastpath"
	"github.com/quorlock/quorlock/locks"
)

// maxUnsentBytes of replies waiting for a commit stop the reading of more verbs.
const maxUnsentBytes = 4 << 20

// Serve runs the attachment's queue pair until either ends, and then closes
// both. One burst of verbs is one read, one turn and one write.
func (a *Attachment) Serve(carrier fastpath.Carrier) error {
	if conn, ok := carrier.(net.Conn); ok {
		carrier = fastpath.Stream(conn)
	}
	a.epoch.mu.Lock()
	a.eager, _ = carrier.(fastpath.EagerWriter)
	a.epoch.mu.Unlock()
	var helpers sync.WaitGroup
	defer helpers.Wait()
	defer a.Close()
	helpers.Go(func() {
		<-a.ctx.Done()
		_ = carrier.Close()
	})
	helpers.Go(func() { a.pushNotices(carrier) })
	in := inbox{budget: a.epoch.verbs}
	defer in.release()
	var err error
	pumpErr := in.frames.Pump(carrier, func() fastpath.Expectation {
		var unsent int
		unsent, err = a.runVerbs(carrier, &in)
		switch {
		case err != nil:
			return fastpath.Nothing
		case unsent > 0: // the client is waiting for a commit
			return fastpath.Later
		default:
			return fastpath.Soon
		}
	})
	return errors.Join(err, pumpErr)
}

// runVerbs runs all that has been read. It returns only when more may be read,
// so a client that sends too much, or reads too little, is the one that waits.
func (a *Attachment) runVerbs(carrier fastpath.Carrier, in *inbox) (unsent int, err error) {
	for {
		t, err := a.turn(carrier, in)
		switch {
		case err != nil:
			return 0, err
		case t.partial:
		case t.cut != nil:
			select {
			case <-t.cut:
			case <-a.ctx.Done():
				return 0, a.ctx.Err()
			}
		case t.unsent > maxUnsentBytes:
			if err := a.epoch.flush(a.ctx); err != nil {
				return 0, err
			}
		default:
			return t.unsent, in.reserve(a.ctx, a.end)
		}
	}
}

// turnEnd is what a turn has left undone.
type turnEnd struct {
	unsent  int             // bytes of replies
	partial bool            // some of them may leave already
	cut     <-chan struct{} // if not nil, a verb waits for the next batch, which closes it
}

// turn runs the verbs that have been read, and writes what may leave.
func (a *Attachment) turn(carrier fastpath.Carrier, in *inbox) (end turnEnd, err error) {
	a.sending.Lock()
	defer a.sending.Unlock()
	if len(a.rest) > 0 {
		if _, err := carrier.Write(a.rest); err != nil {
			return end, err
		}
		a.rest = nil
	}
	e := a.epoch
	// Long lists of claims queue behind each other, and so take no more turns from everyone else than one would.
	listing := in.req.Op == locks.OpKeep
	if listing {
		e.listing.Lock()
	}
	e.lockAndTick()
	e.serving = a
	for {
		var more bool
		if more, err = in.next(); !more {
			break
		}
		if !a.link.Admits(&in.req) {
			in.waiting, end.cut = true, e.cuts.Next()
			break
		}
		a.link.Do(&in.req)
	}
	if err != nil {
		a.link.Deliver(&locks.Result{Status: locks.Invalid, Timing: locks.AtOnce, Detail: err.Error()})
	}
	next := e.next
	e.serving, e.next = nil, nil
	claimed := next.claim()
	a.out = a.link.Take(a.out)
	end.unsent, end.partial = a.link.Unsent(), a.link.Partial()
	e.unlockAndWake()
	if listing {
		e.listing.Unlock()
	}
	if claimed {
		next.sendClaimed()
	}
	if len(a.out) > 0 {
		if _, err := carrier.Write(a.out); err != nil {
			return end, err
		}
	}
	return end, err
}

// pushNotices writes what commits, timers and other clients' turns release.
func (a *Attachment) pushNotices(carrier fastpath.Carrier) {
	defer a.end()
	var none inbox
	for {
		select {
		case <-a.push:
			if _, err := a.turn(carrier, &none); err != nil {
				return
			}
		case <-a.ctx.Done():
			return
		}
	}
}

// wake is called in a turn, when the link has replies to send or has closed.
func (a *Attachment) wake() {
	switch e := a.epoch; {
	case a.link.Closed():
		a.end()
	case e.serving == a: // its own turn sends what it makes
	case e.serving != nil && e.next == nil && a.eager != nil:
		e.next = a
	default:
		a.pushLater()
	}
}

func (a *Attachment) pushLater() {
	select {
	case a.push <- struct{}{}:
	default:
	}
}

// A release usually makes a grant for another client, and the lock stands idle
// until that arrives. So the releasing turn sends it, first, if it can without
// waiting: claim takes it during the turn, and sendClaimed sends it after.
func (a *Attachment) claim() bool {
	if a == nil {
		return false
	}
	if a.sending.TryLock() {
		if len(a.rest) == 0 {
			a.out = a.link.Take(a.out)
			return true
		}
		a.sending.Unlock()
	}
	a.pushLater()
	return false
}

func (a *Attachment) sendClaimed() {
	defer a.sending.Unlock()
	a.rest = a.out[a.eager.TryWrite(a.out):]
	if len(a.rest) > 0 {
		a.pushLater()
	}
}
