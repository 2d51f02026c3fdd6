package idempotent

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/hashicorp/go-hclog"

	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/httpapi/internal/wire"
	"github.com/quorlock/quorlock/rpc/internal/health"
)

// retryGrace is how long a keyed request keeps its place in the queue after
// its caller has hung up.
const retryGrace = 2 * time.Second

// Holds takes, extends and releases saved holds for one node's HTTP front end.
type Holds struct {
	ctx     context.Context // ends with the server
	client  *client.Client
	log     hclog.Logger
	timeout time.Duration
	tasks   sync.WaitGroup

	mu       sync.Mutex
	attempts map[Secret]*attempt
	closed   bool
}

// New returns Holds whose attempts are given up when ctx ends. A request may
// look for a leader for timeout, beyond any wait that it asks for.
func New(ctx context.Context, c *client.Client, log hclog.Logger, timeout time.Duration) *Holds {
	return &Holds{ctx: ctx, client: c, log: log, timeout: timeout, attempts: make(map[Secret]*attempt)}
}

// Close refuses further attempts, and waits for the others. Those end once the client is closed.
func (h *Holds) Close() {
	h.mu.Lock()
	h.closed = true
	h.mu.Unlock()
	h.tasks.Wait()
}

// Claim is a saved hold to be taken.
type Claim struct {
	Name      string
	Secret    Secret
	TTL, Wait time.Duration
	Options   []client.Option
}

// Grant is a claim that has been granted.
type Grant struct {
	Token uint64
	Until time.Time
}

func (c Claim) options() []client.Option {
	return append([]client.Option{client.Saved(string(c.Secret)), client.TTL(c.TTL), client.Wait(c.Wait)}, c.Options...)
}

func grantOf(hold *client.Hold, err error) (Grant, error) {
	if err != nil {
		return Grant{}, err
	}
	return Grant{hold.Token(), hold.Expires()}, nil
}

// Acquire waits for a claim. One without a key is given up when ctx ends.
func (h *Holds) Acquire(ctx context.Context, c Claim) (Grant, error) {
	ctx, cancel := context.WithTimeout(ctx, c.Wait+h.timeout)
	defer cancel()
	if !c.Secret.keyed() {
		return grantOf(h.client.Lock(ctx, c.Name, c.options()...))
	}
	for {
		at := h.join(c)
		if at == nil {
			return Grant{}, client.ErrClosed
		}
		select {
		case <-at.done:
		case <-ctx.Done():
			h.leave(at)
			return Grant{}, fmt.Errorf("%w: no answer in time; retry with the same key", client.ErrUnavailable)
		}
		if !errors.Is(at.err, context.Canceled) || ctx.Err() != nil {
			return at.grant, at.err
		}
		// It was being given up just as this retry came.
	}
}

// attempt is a keyed claim in progress, shared by its copies on this node.
//
// It outlives its requests. A leader of the first release frees the hold of a
// cancelled Lock, and with a key that can be the hold of an earlier copy, which
// its caller is already using. So an attempt is cancelled only once the leader
// has said that it is in the queue.
type attempt struct {
	callers int // guarded by Holds.mu
	giveUp  context.CancelFunc
	done    chan struct{}
	grant   Grant
	err     error
}

// join returns the claim's attempt, started if need be, or nil if the server has stopped.
func (h *Holds) join(c Claim) *attempt {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.closed {
		return nil
	}
	if at := h.attempts[c.Secret]; at != nil {
		at.callers++
		return at
	}
	wanted, giveUp := context.WithCancel(h.ctx)
	at := &attempt{callers: 1, giveUp: giveUp, done: make(chan struct{})}
	h.attempts[c.Secret] = at
	h.tasks.Go(func() {
		defer giveUp()
		at.grant, at.err = h.acquireKeyed(wanted, c)
		h.mu.Lock()
		defer h.mu.Unlock()
		delete(h.attempts, c.Secret)
		close(at.done)
	})
	return at
}

func (h *Holds) leave(at *attempt) {
	h.mu.Lock()
	defer h.mu.Unlock()
	at.callers--
	time.AfterFunc(retryGrace, func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		if at.callers == 0 {
			at.giveUp()
		}
	})
}

var errKeyUsed = wire.Refusal(http.StatusGone, "key_used",
	"what this Idempotency-Key took has been released; use a new key")

func (h *Holds) acquireKeyed(wanted context.Context, c Claim) (Grant, error) {
	// A hold that an earlier copy took gets its full TTL again. Doing that first
	// also keeps Enqueue calls, which cannot be cancelled, from piling up while there is no leader.
	asking, cancel := context.WithTimeout(wanted, h.timeout)
	defer cancel()
	_, err := h.Extend(asking, c.Name, c.Secret, c.TTL)
	if errors.Is(err, client.ErrNotHeld) {
		if left := h.client.HoldOff(); left-health.BriefHoldOff > c.Wait { // keyUsed would block until the hold-off ends
			return Grant{}, fmt.Errorf("%w: %s", client.ErrUnavailable, health.HoldOffReason(left))
		}
		var used bool
		used, err = h.keyUsed(asking, string(c.Secret))
		if used {
			err = errKeyUsed
		}
	}
	if err != nil {
		return Grant{}, err
	}
	// Even a hold that is there must be taken over before the caller hears of
	// it: the node that queued for it may be about to give it up.
	ticket, err := h.client.Enqueue(context.WithoutCancel(wanted), c.Name, c.options()...) // ends with the client
	if err != nil {
		return Grant{}, err
	}
	return grantOf(ticket.Wait(wanted))
}

// Extend gives a saved hold at least ttl from now.
func (h *Holds) Extend(ctx context.Context, name string, s Secret, ttl time.Duration) (Grant, error) {
	until := time.Now().Add(ttl)
	token, err := h.client.Saved(name, string(s)).Extend(ctx, ttl)
	return Grant{token, until}, err
}

// Release ends a saved hold, and marks the key that took it as used.
func (h *Holds) Release(ctx context.Context, name string, s Secret, opts ...client.Option) error {
	err := h.client.Saved(name, string(s)).Unlock(ctx, opts...)
	if err != nil || !s.keyed() {
		return err
	}
	if _, err := h.UseKey(ctx, string(s)); err != nil { // the release stands
		h.log.Warn("cannot mark a key as used; a late retry could take the lock again for one TTL",
			"name", hclog.Quote(name), "error", err)
	}
	return nil
}
