package client

import (
	"errors"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/client/internal/errs"
)

// Owner is one thread of control, such as a transaction, named with [As].
//
// An owner that asks for a lock that it has or has asked for, in the same mode,
// gets the same hold again and must unlock it as many times. Owners are also
// what lock ordering and deadlock detection apply to, across all clients.
type Owner struct {
	client *Client
	id     locks.OwnerID
	name   string
	holds  map[ownedLock]*Hold // from the acquire to the last Unlock; guarded by client.mu
}

type ownedLock struct {
	name   string
	shared bool
}

func (h *Hold) ownedLock() ownedLock { return ownedLock{h.Name(), h.flags.Has(locks.Shared)} }

// ownership is the part of a hold that has an owner. It is guarded by Client.mu.
type ownership struct {
	owner *Owner
	depth int // re-entries, those in progress included
	stage acquireStage
	news  chan struct{} // made on demand, and closed at the next stage
}

// acquireStage is how far the acquire of an owner's hold has come.
type acquireStage uint8

const (
	acquireGranted acquireStage = iota // or the hold has no owner
	acquireSent
	acquireQueued
	acquireFailed
)

func (o *ownership) acquiring() bool { return o.stage == acquireSent || o.stage == acquireQueued }

// NewOwner returns an owner. Its name labels its holds, and appears in deadlock reports.
func (c *Client) NewOwner(name string) *Owner {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.owners++
	if c.owners == 0 {
		c.owners = 1
	}
	return &Owner{client: c, id: c.owners, name: name, holds: make(map[ownedLock]*Hold)}
}

// enterLocked returns the hold that an acquire asks for again. If there is none, the
// acquire's own hold becomes the owner's.
func (o *Owner) enterLocked(op *operation) *Hold {
	h, x := op.hold, op.hold.more()
	x.owner = o
	if x.compound {
		return nil
	}
	if outer := o.holds[h.ownedLock()]; outer != nil && op.On == nil {
		if outer.extra.acquiring() {
			return outer
		}
		ended := outer.checkLocked()
		if ended == nil {
			return outer
		}
		if errors.Is(ended, ErrLost) {
			op.outerLost = ended
		}
	}
	x.stage, o.holds[h.ownedLock()] = acquireSent, h
	return nil
}

// reachLocked moves the acquire of an owner's hold to a stage, and tells those that have joined it.
func (h *Hold) reachLocked(stage acquireStage) {
	x := h.extra
	x.stage = stage
	if stage == acquireFailed {
		h.disownLocked()
	}
	if x.news != nil {
		close(x.news)
		x.news = nil
	}
}

func (h *Hold) disownLocked() {
	if o := h.extra.owner; o != nil && o.holds[h.ownedLock()] == h {
		delete(o.holds, h.ownedLock())
	}
}

// leaveLocked takes one level off an owner's hold, and reports whether that is all
// that the release has to do.
func (h *Hold) leaveLocked(op *operation) (nested bool, err error) {
	switch x := h.extra; {
	case x == nil:
	case x.depth == 0:
		h.disownLocked()
	case op.Request.Op == locks.OpStore:
		return true, errs.Detailed(ErrInvalid, "Replace goes with the last Unlock of a hold that was re-entered")
	default:
		x.depth--
		return true, h.checkLocked()
	}
	return false, nil
}
