package dflockd

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/quorlock/quorlock/fsm"
	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/client"
)

// dflockd's cluster client gives all its connections one reference, and repeats
// a request on another node when a connection fails. Its claims are saved ones,
// labelled with the reference, so that any node can find them and take them over.
//
// Its holds last for their leases. The client closes a connection whenever a
// call is cancelled or it changes nodes, and goes on believing in its holds, so
// a release on disconnect would let a slow election put two holders on a lock.

// orphanGrace is how long a claim whose token the client has not had is kept
// after its connection has closed.
const orphanGrace = 2 * time.Second

var errSuperseded = errors.New("the hold has been acquired again, on another node, since this connection was opened")

// reference is the state of a connection that has sent stable-ref.
type reference struct {
	digest string
	since  locks.Time      // the client sent its other requests after this
	grace  context.Context // ends orphanGrace after the connection
}

func (p *peer) setReference(r request) string {
	if p.ref != nil {
		return replyError
	}
	view, err := p.View(p.conn.Context())
	if err != nil {
		return replyNotLeader
	}
	// A label is public, and a reference must be of no use under another credential.
	sum := sha256.Sum256(fmt.Appendf(nil, "%q %q", p.rights.Name, r.text))
	grace, end := context.WithCancel(context.Background())
	context.AfterFunc(p.conn.Context(), func() { time.AfterFunc(orphanGrace, end) })
	p.ref = &reference{digest: fmt.Sprintf("%x", sum[:16]), since: view.Time, grace: grace}
	return replyOK
}

// enqueueSaved takes over the claim that an earlier connection left on the name.
// If there is none it makes one, except for w, which fails with ErrNotHeld.
func (p *peer) enqueueSaved(ctx context.Context, r request, opts ...client.Option) (*place, error) {
	view, err := p.View(ctx)
	if err != nil {
		return nil, err
	}
	pl, err := p.findOrphan(view, r)
	mark := label{conn: p.conn.ID, ref: p.ref.digest}
	switch {
	case err != nil:
		return nil, err
	case pl != nil:
		mark.takenOver = view.Time
	case r.verb == verbWait:
		return nil, client.ErrNotHeld
	default:
		pl = &place{nonce: newNonce(), lease: r.lease, limit: r.limit}
		pl.disown = p.owners.set(pl.nonce, p.conn)
	}
	opts = append(opts, client.Label(mark.String()))
	if pl.ticket, err = p.Cluster.Enqueue(ctx, r.name, append(pl.savedTerms(), opts...)...); err != nil {
		pl.disown()
		return nil, err
	}
	pl.told = mark.takenOver != 0 && pl.ticket.Ready()
	return pl, nil
}

func (pl *place) savedTerms() []client.Option {
	opts := []client.Option{client.Saved(secret(pl.nonce)), client.TTL(pl.lease + leaseSlack)}
	if pl.limit > 0 {
		opts = append(opts, client.Limit(pl.limit))
	}
	return opts
}

// placeOf returns a place on the terms of a saved claim.
func placeOf(claim *locks.ClaimRecord) (_ *place, ok bool) {
	nonce, ok := parseSecret(claim.Secret)
	return &place{nonce: nonce, lease: claim.TTL - leaseSlack, limit: int(claim.Limit)}, ok && claim.Flags.Has(locks.Detached)
}

// findOrphan returns a place, with no ticket yet, for a claim under this reference
// that no open connection of this node has. A hold comes before a waiter.
func (p *peer) findOrphan(view *fsm.View, r request) (*place, error) {
	for _, kind := range []locks.Kind{locks.KindHold, locks.KindWaiter} {
		for record, err := range view.From(locks.Key{Kind: kind, Name: r.name}) {
			if err != nil {
				return nil, err
			}
			claim := record.(*locks.ClaimRecord)
			if claim.Name != r.name {
				break
			}
			if !strings.Contains(claim.Label, p.ref.digest) {
				continue
			}
			pl, ok := placeOf(claim)
			if r.verb != verbWait { // which names no terms
				pl.lease, ok = r.lease, ok && pl.limit == r.limit
			}
			if !ok {
				continue
			}
			if pl.disown, ok = p.owners.take(pl.nonce, p.conn); ok {
				return pl, nil
			}
		}
	}
	return nil, nil
}

// lockSaved is l for a connection with a reference.
func (p *peer) lockSaved(r request) string {
	var pl *place
	var err error
	p.conn.Blocking(func(ctx context.Context) {
		if pl, err = p.enqueueSaved(ctx, r, client.Wait(r.timeout)); err == nil {
			p.collect(p.ref.grace, pl)
			err = pl.err
		}
	})
	if err != nil {
		return p.refusal(r, err)
	}
	if p.conn.Context().Err() != nil {
		p.abandon(pl)
	}
	return granted(replyOK, pl.hold, pl.nonce, pl.lease)
}

// abandon gives a claim up when the connection's grace is over, unless it has
// been taken over by then or the client may believe in it.
func (p *peer) abandon(pl *place) {
	context.AfterFunc(p.ref.grace, func() {
		if pl.ticket != nil {
			pl.ticket.Cancel()
			pl.disown()
		} else if pl.hold != nil && !pl.told {
			_ = pl.hold.Unlock(p.ref.grace) // carried through, although that has ended
		}
	})
}

// bringHere makes the hold that a token names this node's and this connection's. It
// returns nil for a hold of another node that was not taken under a reference.
//
// A take-over keeps the token. So a release that the client gave up on, and that
// a stalled node carries out later, could end a hold that the client has since
// acquired again. Such a release comes on a connection older than the take-over,
// and is refused. The check counts only once the hold is here: a take-over after
// that makes this node's handle on it stale.
func (p *peer) bringHere(r request) (*client.Hold, error) {
	if h := p.grants.find(r.name, r.token); h != nil {
		p.owners.move(r.token.nonce, p.conn)
		return h, nil
	}
	pl, err := p.movable(r)
	if pl == nil {
		return nil, err
	}
	ctx := p.conn.Context()
	if pl.ticket, err = p.Cluster.Enqueue(ctx, r.name, append(pl.savedTerms(), client.Wait(0))...); err != nil {
		return nil, err
	}
	if _, err := p.movable(r); err != nil {
		pl.ticket.Cancel() // leaves a hold that was there before
		return nil, err
	}
	pl.disown = p.owners.set(pl.nonce, p.conn)
	p.collect(ctx, pl)
	return pl.hold, pl.err
}

func (p *peer) movable(r request) (*place, error) {
	claim, err := p.verify(r)
	if err != nil {
		return nil, err
	}
	pl, saved := placeOf(claim)
	switch mark := parseLabel(claim.Label); {
	case !saved || mark.ref == "":
		return nil, nil
	case mark.takenOver != 0 && mark.takenOver >= p.ref.since:
		return nil, errSuperseded
	default:
		return pl, nil
	}
}
