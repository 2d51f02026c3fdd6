package httpapi

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/internal/health"
)

// retryGrace is how long a keyed request keeps its place in the queue after
// its caller has hung up.
const retryGrace = 2 * time.Second

// claim is a saved hold to be taken.
type claim struct {
	name      string
	secret    secret
	ttl, wait time.Duration
	terms     []client.Option
}

// grant is a claim that has been granted.
type grant struct {
	token uint64
	until time.Time
}

// lease counts from the request's arrival, so that the caller can count from
// its sending and need not guess how long the answer took.
func (g grant) lease(r *request) millis {
	d := max(g.until.Sub(r.arrived), 0)
	return millis(d - locks.Drift(d))
}

func (c claim) options() []client.Option {
	return append([]client.Option{client.Saved(string(c.secret)), client.TTL(c.ttl), client.Wait(c.wait)}, c.terms...)
}

func grantOf(hold *client.Hold, err error) (grant, error) {
	if err != nil {
		return grant{}, err
	}
	return grant{hold.Token(), hold.Expires()}, nil
}

// take waits for a claim. One without a key is given up with its request.
func (a *api) take(r *request, c claim) (grant, error) {
	ctx, cancel := context.WithTimeout(r.Context(), c.wait+patience)
	defer cancel()
	if !c.secret.keyed() {
		return grantOf(a.client.Lock(ctx, c.name, c.options()...))
	}
	for {
		at := a.join(c)
		if at == nil {
			return grant{}, client.ErrClosed
		}
		select {
		case <-at.done:
		case <-ctx.Done():
			a.pending.leave(at)
			return grant{}, fmt.Errorf("%w: no answer in time; retry with the same key", client.ErrUnavailable)
		}
		if !errors.Is(at.err, context.Canceled) || ctx.Err() != nil {
			return at.grant, at.err
		}
		// It was being given up just as this retry came.
	}
}

// attempt is a keyed claim in progress, shared by its copies on this node.
//
// It outlives its requests because a leader of the first release frees whatever
// a cancelled Lock turns out to have been granted. Under a key that may be the
// hold of an earlier copy, whose caller has been told of it and is at work. So
// an attempt is given up only once the leader has said that it is in the queue.
type attempt struct {
	callers int // guarded by attempts.mu
	giveUp  context.CancelFunc
	done    chan struct{}
	grant   grant
	err     error
}

type attempts struct {
	mu       sync.Mutex
	bySecret map[secret]*attempt
	closed   bool
}

// join returns the claim's attempt, started if need be, or nil if the server has stopped.
func (a *api) join(c claim) *attempt {
	p := &a.pending
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return nil
	}
	if at := p.bySecret[c.secret]; at != nil {
		at.callers++
		return at
	}
	if p.bySecret == nil {
		p.bySecret = make(map[secret]*attempt)
	}
	wanted, giveUp := context.WithCancel(a.ctx)
	at := &attempt{callers: 1, giveUp: giveUp, done: make(chan struct{})}
	p.bySecret[c.secret] = at
	a.tasks.Go(func() {
		defer giveUp()
		at.grant, at.err = a.takeKeyed(wanted, c)
		p.mu.Lock()
		defer p.mu.Unlock()
		delete(p.bySecret, c.secret)
		close(at.done)
	})
	return at
}

func (p *attempts) leave(at *attempt) {
	p.mu.Lock()
	defer p.mu.Unlock()
	at.callers--
	time.AfterFunc(retryGrace, func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		if at.callers == 0 {
			at.giveUp()
		}
	})
}

func (p *attempts) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closed = true
}

var errKeyUsed = &problem{http.StatusGone, "key_used", "what this Idempotency-Key took has been released; use a new key"}

func (a *api) takeKeyed(wanted context.Context, c claim) (grant, error) {
	// A hold that an earlier copy took gets its full TTL again. Asking first
	// also keeps what cannot be cancelled from piling up while there is no leader.
	asking, cancel := context.WithTimeout(wanted, patience)
	defer cancel()
	_, err := a.prolong(asking, c.name, c.secret, c.ttl)
	if errors.Is(err, client.ErrNotHeld) {
		if left := a.client.HoldOff(); left-health.BriefHoldOff > c.wait { // the next question would wait for its end
			return grant{}, fmt.Errorf("%w: %s", client.ErrUnavailable, health.HoldOffReason(left))
		}
		var spent bool
		if spent, err = a.spent(asking, string(c.secret)); spent {
			err = errKeyUsed
		}
	}
	if err != nil {
		return grant{}, err
	}
	// Even a hold that is there must be taken over before the caller hears of
	// it: the node that queued for it may be about to give it up.
	ticket, err := a.client.Enqueue(context.WithoutCancel(wanted), c.name, c.options()...) // ends with the client
	if err != nil {
		return grant{}, err
	}
	return grantOf(ticket.Wait(wanted))
}

// prolong extends a saved hold.
func (a *api) prolong(ctx context.Context, name string, s secret, ttl time.Duration) (grant, error) {
	until := time.Now().Add(ttl)
	token, err := a.client.Saved(name, string(s)).Extend(ctx, ttl)
	return grant{token, until}, err
}

// end releases a saved hold.
func (a *api) end(ctx context.Context, r *request, name string, s secret) error {
	err := a.client.Saved(name, string(s)).Unlock(ctx, r.once(text(name), s)...)
	if err == nil && s.keyed() {
		// The release stands either way. Without the receipt, a late copy of the
		// acquire takes the lock for one TTL.
		_, _ = a.spend(ctx, string(s))
	}
	return err
}
