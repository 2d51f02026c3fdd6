package client

import (
	"context"
	"time"

	"github.com/quorlock/quorlock/locks"
)

// Owner is one thread of control, such as a transaction, named with [As].
//
// An owner that asks for a lock it has, in the same mode, gets the same hold
// again and must unlock it as many times. Owners are also what lock ordering
// and deadlock detection apply to, across all clients.
type Owner struct {
	client *Client
	id     locks.OwnerID
	name   string
	holds  map[string]*Hold // guarded by client.mu
}

// NewOwner returns an owner. Its name labels its holds, and appears in deadlock reports.
func (c *Client) NewOwner(name string) *Owner {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.owners++; c.owners == 0 {
		c.owners = 1
	}
	return &Owner{client: c, id: c.owners, name: name, holds: make(map[string]*Hold)}
}

// reenter returns the hold that the acquire asks for again, one level deeper, or nil.
func (o *Owner) reenter(op *operation) *Hold {
	r := &op.Request
	if o == nil || len(r.Names) > 1 || r.Limit != 0 {
		return nil
	}
	o.client.mu.Lock()
	defer o.client.mu.Unlock()
	h := o.holds[r.Names[0]]
	if h == nil || h.check() != nil || (h.flags ^ r.Flags).Has(locks.Shared) {
		return nil
	}
	h.extra.depth++
	return h
}

func (h *Hold) reentered(ctx context.Context, ttl time.Duration) (*Hold, error) {
	if ttl > 0 {
		if err := h.Extend(ctx, ttl); err != nil {
			_ = h.Unlock(ctx) // only the level just entered
			return nil, err
		}
	}
	return h, nil
}

// enter gives a new hold to its owner, if it has one. client.mu must be held.
func (o *Owner) enter(h *Hold) {
	if o == nil {
		return
	}
	if h.more().owner = o; !h.extra.compound {
		o.holds[h.Name()] = h
	}
	h.owned = true
}

// leave takes one level off an owner's hold, and reports whether that is all
// that the release has to do.
func (h *Hold) leave(op *operation) (nested bool, err error) {
	if !h.owned {
		return false, nil
	}
	h.client.mu.Lock()
	defer h.client.mu.Unlock()
	switch x := h.extra; {
	case x.depth > 0 && op.Request.Op == locks.OpStore:
		return true, detailed(ErrInvalid, "Replace goes with the last Unlock of a hold that was re-entered")
	case x.depth > 0:
		x.depth--
		return true, h.check()
	case x.owner.holds[h.Name()] == h:
		delete(x.owner.holds, h.Name())
	}
	return false, nil
}
