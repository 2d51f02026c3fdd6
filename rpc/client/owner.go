package client

import (
	"errors"
	"slices"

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
	// holds has each from its acquire to its last Unlock, and is guarded by client.mu.
	// Only a conversion can give the owner a second claim in one mode.
	holds map[ownedLock][]*Hold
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
	return &Owner{client: c, id: c.owners, name: name, holds: make(map[ownedLock][]*Hold)}
}

// enterLocked returns the hold that an acquire asks for again. If there is none, the
// acquire's own hold becomes the owner's.
func (o *Owner) enterLocked(op *operation) *Hold {
	h, x := op.hold, op.hold.more()
	x.owner = o
	if x.compound {
		return nil
	}
	lock := h.ownedLock()
	if op.On == nil {
		outer := o.outerLocked(op, lock)
		if outer != nil {
			return outer
		}
		delete(o.holds, lock) // they have all ended
	}
	x.stage, o.holds[lock] = acquireSent, append(o.holds[lock], h)
	return nil
}

// outerLocked returns the owner's hold on a lock, or else its acquire of it that is under way, or nil.
func (o *Owner) outerLocked(op *operation, lock ownedLock) (acquiring *Hold) {
	var lost error
	for _, h := range o.holds[lock] {
		if h.extra.acquiring() {
			acquiring = h
			continue
		}
		ended := h.checkLocked()
		if ended == nil {
			return h
		}
		if errors.Is(ended, ErrLost) {
			lost = ended
		}
	}
	if acquiring == nil && lost != nil {
		op.outerLost = lost
	}
	return acquiring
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
	o, lock := h.extra.owner, h.ownedLock()
	if o == nil {
		return
	}
	// checkLocked can come here while outerLocked reads the list, so it is not changed in place.
	o.holds[lock] = slices.DeleteFunc(slices.Clone(o.holds[lock]), func(each *Hold) bool { return each == h })
	if len(o.holds[lock]) == 0 {
		delete(o.holds, lock)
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
