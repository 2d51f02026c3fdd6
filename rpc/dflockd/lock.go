package dflockd

import (
	"context"
	"crypto/subtle"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/internal/control"
)

// labelPrefix and the connection's id label each hold.
const labelPrefix = "dflockd connection "

func (p *peer) terms(r request, nonce uint64) []client.Option {
	opts := []client.Option{
		client.TTL(r.lease + leaseSlack), client.Secret(secret(nonce)),
		client.Label(labelPrefix + strconv.FormatUint(p.conn.ID, 10)),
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
	ctx := p.conn.Context()
	var err error
	if h := p.grants.find(r.name, r.token); h != nil {
		err = h.Unlock(ctx)
	} else if err = p.verify(r); err == nil {
		err = p.Cluster.Saved(r.name, secret(r.token.nonce)).Unlock(ctx)
	}
	if err != nil {
		return p.failed(r, err)
	}
	return replyOK
}

func (p *peer) renew(r request) string {
	ctx, ttl := p.conn.Context(), r.lease+leaseSlack
	var err error
	if h := p.grants.find(r.name, r.token); h != nil {
		err = h.Extend(ctx, ttl)
	} else if err = p.verify(r); err == nil {
		_, err = p.Cluster.Saved(r.name, secret(r.token.nonce)).Extend(ctx, ttl)
	}
	if err != nil {
		return p.failed(r, err)
	}
	return fmt.Sprintf("%s %d", replyOK, r.lease/time.Second)
}

// verify checks that both halves of a token from another node are one hold's.
func (p *peer) verify(r request) error {
	view, err := p.View(p.conn.Context())
	if err != nil {
		return err
	}
	record, err := view.Get(locks.Key{Kind: locks.KindHold, Name: r.name, N: r.token.fence})
	if err != nil {
		return err
	}
	hold, ok := record.(*locks.ClaimRecord)
	if !ok || subtle.ConstantTimeCompare([]byte(hold.Secret), []byte(secret(r.token.nonce))) == 0 {
		return client.ErrNotHeld
	}
	return nil
}
