package dflockd

import (
	"sync"

	"github.com/quorlock/quorlock/rpc/internal/gateway"
)

// owners says which of this node's connections has each claim that was made
// under a reference. A claim is not taken over while its owner is open, so
// callers that share a client exclude each other.
type owners struct {
	mu      sync.Mutex
	byNonce map[uint64]*owner
}

type owner struct{ conn *gateway.Conn }

// take gives a claim to conn, unless an open connection has it. Disown must be
// called when the claim ends.
func (o *owners) take(nonce uint64, conn *gateway.Conn) (disown func(), ok bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if old := o.byNonce[nonce]; old != nil && old.conn.Context().Err() == nil {
		return nil, false
	}
	return o.add(nonce, conn), true
}

// set is take, whoever has the claim.
func (o *owners) set(nonce uint64, conn *gateway.Conn) (disown func()) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.add(nonce, conn)
}

func (o *owners) add(nonce uint64, conn *gateway.Conn) (disown func()) {
	if o.byNonce == nil {
		o.byNonce = make(map[uint64]*owner)
	}
	entry := &owner{conn}
	o.byNonce[nonce] = entry
	return func() {
		o.mu.Lock()
		defer o.mu.Unlock()
		if o.byNonce[nonce] == entry {
			delete(o.byNonce, nonce)
		}
	}
}

// move passes a claim from one of this node's connections to another.
func (o *owners) move(nonce uint64, conn *gateway.Conn) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if entry := o.byNonce[nonce]; entry != nil {
		entry.conn = conn
	}
}
