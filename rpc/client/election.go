package client

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/client/internal/clock"
	"github.com/quorlock/quorlock/rpc/client/internal/errs"
)

// Campaign waits until the caller leads an election, and publishes value as
// the leader's. An election is a durable lock: the caller leads until the
// hold's context ends, changes its value with [Hold.Proclaim], and resigns with
// [Hold.Unlock]. It takes the options of [Client.Lock], except those
// that would admit a second leader.
func (c *Client) Campaign(ctx context.Context, election, value string, opts ...Option) (*Hold, error) {
	opts = append([]Option{Durable(), Label(value)}, opts...)
	op, err := c.prepareAcquire(election, locks.WaitForever, optLock, opts)
	if err != nil {
		return nil, err
	}
	defer op.recycle()
	r := &op.Request
	if r.Flags.Has(locks.Shared) || max(r.Weight, 1) <= r.Limit/2 {
		return nil, errs.Detailed(ErrInvalid, "an election has one leader, so it cannot be shared")
	}
	if r.Flags.Has(locks.Cached) {
		return nil, errs.Detailed(ErrInvalid, "an election cannot be cached: observers would not see its leader resign")
	}
	if err := c.do(ctx, op); err != nil {
		return nil, err
	}
	h := op.hold
	if r.Label == "" && r.Secret != "" && r.Flags.Has(locks.Detached) { // a take-over with no label keeps the old one
		err := h.Proclaim(ctx, "")
		if err != nil && !errors.Is(err, ErrInvalid) {
			c.mu.Lock()
			defer c.mu.Unlock()
			h.giveBackLocked()
			return nil, err
		}
	}
	return h, nil
}

// Lead keeps the caller in an election, through outages and lost sessions.
// Each time that it is elected, Lead calls lead, with a context that ends when
// ctx or the leadership does. lead must then stop its work and return, and
// after a loss Lead campaigns again, with the same value.
//
// If lead returns while it still leads, Lead resigns and returns its error.
// Otherwise Lead returns when ctx ends, or with an error that another campaign
// would meet too, such as [ErrClosed]. It takes the options of
// [Client.Campaign], except those that detach the hold from its session.
func (c *Client) Lead(
	ctx context.Context, election, value string, lead func(context.Context, *Hold) error, opts ...Option,
) error {
	// Two loops with one secret would take the hold from each other without end.
	if slices.ContainsFunc(opts, func(o Option) bool { return o.flags.Has(locks.Detached) }) {
		return errs.Detailed(ErrInvalid, "Lead cannot campaign for a hold that outlives its session")
	}
	for {
		h, err := c.Campaign(ctx, election, value, opts...)
		if err == nil {
			var failed error
			failed, err = h.run(ctx, func(ctx context.Context) error { return lead(ctx, h) })
			if err == nil || errors.Is(err, ErrNotHeld) { // it has resigned
				return cmp.Or(failed, ctx.Err())
			}
		}
		if ctx.Err() != nil {
			return errs.ContextEnded(ctx, nil)
		}
		if !isTransient(err) {
			return err
		}
		c.log.info("campaigning again", "election", election, "cause", err)
		clock.Sleep(ctx, campaignPause)
	}
}

// isTransient reports whether a campaign that ended with err is worth repeating.
func isTransient(err error) bool {
	transient := []error{ErrLost, ErrSessionExpired, ErrUnavailable, ErrBusy, ErrFull}
	return slices.ContainsFunc(transient, func(e error) bool { return errors.Is(err, e) })
}

// Leader is who leads an election. The zero Leader is nobody.
type Leader struct {
	Value string
	Token uint64
}

// Observer follows an election. It is for one goroutine at a time.
type Observer struct {
	client   *Client
	election string
	watcher  *Watcher
	last     *Leader
	current  bool // nothing has happened since last was read
}

// Observe follows an election's leader.
func (c *Client) Observe(ctx context.Context, election string) (*Observer, error) {
	w, err := c.Watch(ctx, election)
	if err != nil {
		return nil, err
	}
	return &Observer{client: c, election: election, watcher: w}, nil
}

// Next returns the leader: at once the first time, and then whenever it or its
// value changes. A slow reader skips to the latest. While the client is cut
// off, Next fails as [Watcher.Next] does, and the last leader may be out of date.
func (o *Observer) Next(ctx context.Context) (Leader, error) {
	for {
		if o.current {
			if _, err := o.watcher.Next(ctx); err != nil {
				return Leader{}, err
			}
			o.current = false
		}
		lock, err := o.client.Inspect(ctx, o.election)
		if err != nil {
			return Leader{}, err
		}
		o.current = true
		var leader Leader
		if len(lock.Holders) > 0 {
			leader = Leader{lock.Holders[0].Label, lock.Holders[0].Token}
		}
		if o.last == nil || leader != *o.last {
			o.last = &leader
			return leader, nil
		}
	}
}

// Close stops following.
func (o *Observer) Close() { o.watcher.Close() }
