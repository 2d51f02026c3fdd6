package dflockd

import (
	"context"
	"crypto/subtle"
	"errors"
	"fmt"
	"time"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/internal/control"
)

func (p *peer) terms(r request, nonce uint64) []client.Option {
	opts := []client.Option{
		client.TTL(r.lease + leaseSlack), client.Secret(secret(nonce)),
		client.Label(label{conn: p.conn.ID}.String()),
	}
	if r.limit > 0 {
		opts = append(opts, client.Limit(r.limit))
	}
	if p.cfg.KeepOnDisconnect {
		opts = append(opts, client.Detached())
	}
	return opts
}

// adopt makes a hold this connection's.
func (p *peer) adopt(h *client.Hold, nonce uint64) {
	p.grants.add(token{h.Token(), nonce}, h)
	if !p.cfg.KeepOnDisconnect {
		p.conn.BindLeasedHold(h)
	}
}

func granted(word string, h *client.Hold, nonce uint64, lease time.Duration) string {
	return fmt.Sprintf("%s %s %d", word, token{h.Token(), nonce}, lease/time.Second)
}

func (p *peer) lock(r request) string {
	if p.ref != nil {
		return p.lockSaved(r)
	}
	var h *client.Hold
	var err error
	nonce := newNonce()
	p.conn.Blocking(func(ctx context.Context) {
		h, err = p.Cluster.Lock(ctx, r.name, append(p.terms(r, nonce), client.Wait(r.timeout))...)
	})
	if err != nil {
		return p.refusal(r, err)
	}
	p.adopt(h, nonce)
	return granted(replyOK, h, nonce, r.lease)
}

// refusal is the reply to an acquire that failed.
func (p *peer) refusal(r request, err error) string {
	var details *control.Detailed
	switch {
	case errors.Is(err, client.ErrBusy):
		return replyTimeout
	case errors.Is(err, client.ErrLimitMismatch):
		return replyLimitMismatch
	case errors.As(err, &details) && details.QueueFull:
		return replyMaxWaiters
	case errors.Is(err, client.ErrFull):
		return replyMaxLocks
	default:
		return p.failed(r, err)
	}
}

func (p *peer) release(r request) string {
	if err := p.unlock(r); err != nil {
		return p.failed(r, err)
	}
	return replyOK
}

func (p *peer) unlock(r request) error {
	if p.ref != nil {
		if h, err := p.bringHere(r); err != nil {
			return err
		} else if h != nil {
			return h.Unlock(p.conn.Context())
		}
	}
	if h := p.grants.find(r.name, r.token); h != nil {
		return h.Unlock(p.conn.Context())
	}
	if _, err := p.verify(r); err != nil {
		return err
	}
	return p.Cluster.Saved(r.name, secret(r.token.nonce)).Unlock(p.conn.Context())
}

func (p *peer) renew(r request) string {
	if err := p.extend(r); err != nil {
		return p.failed(r, err)
	}
	return fmt.Sprintf("%s %d", replyOK, r.lease/time.Second)
}

func (p *peer) extend(r request) (err error) {
	ctx, ttl := p.conn.Context(), r.lease+leaseSlack
	if p.ref != nil {
		// It is extended by its secret, which works even if it is being taken over.
		if _, err = p.bringHere(r); errors.Is(err, errSuperseded) {
			err = nil // a late renewal does no harm
		}
	} else if h := p.grants.find(r.name, r.token); h != nil {
		return h.Extend(ctx, ttl)
	} else {
		_, err = p.verify(r)
	}
	if err != nil {
		return err
	}
	fence, err := p.Cluster.Saved(r.name, secret(r.token.nonce)).Extend(ctx, ttl)
	if err == nil && fence != r.token.fence { // a take-over came too late, and made a new hold
		return client.ErrNotHeld
	}
	return err
}

// verify checks that both halves of a token from another node are one hold's, and returns that.
func (p *peer) verify(r request) (*locks.ClaimRecord, error) {
	view, err := p.View(p.conn.Context())
	if err != nil {
		return nil, err
	}
	record, err := view.Get(locks.Key{Kind: locks.KindHold, Name: r.name, N: r.token.fence})
	if err != nil {
		return nil, err
	}
	hold, ok := record.(*locks.ClaimRecord)
	if !ok || subtle.ConstantTimeCompare([]byte(hold.Secret), []byte(secret(r.token.nonce))) == 0 {
		return nil, client.ErrNotHeld
	}
	return hold, nil
}
