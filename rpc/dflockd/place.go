package dflockd

import (
	"context"
	"errors"
	"maps"
	"time"

	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/internal/gateway"
)

// maxPlaces bounds the live records of one connection.
const maxPlaces = 1 << 16

// place is a queue place that the command "e" has taken, for "w" to wait on.
type place struct {
	ticket *client.Ticket // nil once it has been used
	hold   *client.Hold
	err    error // why the ticket brought no hold
	nonce  uint64
	lease  time.Duration
	told   bool // the client may have had the token

	// These are for a claim under a reference.
	limit  int
	disown func()
}

func (pl *place) saved() bool { return pl.disown != nil }

// places is a connection's records, by name. Most clients never send w after
// "acquired", so dead records are swept whenever their number has doubled.
type places struct {
	byName  map[string]*place
	sweepAt int
}

// collect waits for the ticket, if there still is one.
func (p *peer) collect(ctx context.Context, pl *place) {
	if pl.ticket == nil {
		return
	}
	pl.hold, pl.err = pl.ticket.Wait(ctx)
	pl.ticket = nil
	switch {
	case pl.saved() && pl.err == nil:
		p.grants.add(token{pl.hold.Token(), pl.nonce}, pl.hold)
		context.AfterFunc(pl.hold.Context(), pl.disown)
	case pl.saved():
		pl.disown()
	case pl.err == nil:
		p.adopt(pl.hold, pl.nonce)
	}
}

// alive reports whether the record still stands for a wait or a hold.
func (p *peer) alive(pl *place) bool {
	if pl.ticket != nil && !pl.ticket.Ready() {
		return true
	}
	p.collect(p.conn.Context(), pl)
	return pl.err == nil && pl.hold.Err() == nil
}

func (p *peer) enqueue(r request) string {
	ps := &p.places
	if pl := ps.byName[r.name]; pl != nil && p.alive(pl) {
		return replyAlreadyEnqueued
	}
	if len(ps.byName) >= ps.sweepAt {
		maps.DeleteFunc(ps.byName, func(_ string, pl *place) bool { return !p.alive(pl) })
		if len(ps.byName) >= maxPlaces {
			return replyMaxLocks
		}
		ps.sweepAt = 2*len(ps.byName) + 16
	}
	pl, err := p.takePlace(r)
	if err != nil {
		return p.refusal(r, err)
	}
	if ps.byName == nil {
		ps.byName = make(map[string]*place)
	}
	ps.byName[r.name] = pl
	if p.alive(pl) && pl.hold != nil {
		pl.told = true
		return granted("acquired", pl.hold, pl.nonce, pl.lease)
	}
	return replyQueued // if it has failed already, w will say so
}

func (p *peer) takePlace(r request) (pl *place, err error) {
	ctx, cancel := context.WithTimeout(p.conn.Context(), gateway.LeaderTimeout)
	defer cancel()
	if p.ref != nil {
		return p.enqueueSaved(ctx, r)
	}
	pl = &place{nonce: newNonce(), lease: r.lease}
	pl.ticket, err = p.Cluster.Enqueue(ctx, r.name, p.terms(r, pl.nonce)...)
	return pl, err
}

func (p *peer) wait(r request) string {
	pl := p.places.byName[r.name]
	if pl == nil && p.ref != nil { // its e may have come on another connection
		var err error
		if pl, err = p.takePlace(r); err != nil && !errors.Is(err, client.ErrNotHeld) {
			return p.failed(r, err)
		}
	}
	if pl == nil {
		return replyNotEnqueued
	}
	delete(p.places.byName, r.name)
	p.conn.Blocking(func(ctx context.Context) {
		if pl.saved() {
			ctx = p.ref.grace
		}
		ctx, cancel := context.WithTimeout(ctx, r.timeout)
		defer cancel()
		p.collect(ctx, pl)
	})
	err := pl.err
	if err == nil {
		err = pl.hold.Extend(p.conn.Context(), pl.lease+leaseSlack)
	}
	switch {
	case err == nil:
		return granted(replyOK, pl.hold, pl.nonce, pl.lease)
	case errors.Is(err, context.DeadlineExceeded):
		return replyTimeout
	case errors.Is(err, client.ErrNotHeld):
		return replyNotEnqueued
	case errors.Is(err, client.ErrLost):
		return replyLeaseExpired
	case pl.saved():
		p.abandon(pl)
	case pl.hold != nil: // the client may have no token to release it with
		_ = pl.hold.Unlock(p.conn.Context())
	}
	return p.failed(r, err)
}

func (p *peer) abandonPlaces() {
	var orphans bool
	for _, pl := range p.places.byName {
		if pl.saved() {
			orphans = orphans || pl.ticket != nil
			p.abandon(pl)
		} else if pl.ticket != nil {
			pl.ticket.Cancel()
		}
	}
	if orphans && p.running.Err() != nil { // or the end of the node's session would cut their grace short
		<-p.ref.grace.Done()
	}
}
