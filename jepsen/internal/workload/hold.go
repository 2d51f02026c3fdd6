package workload

import (
	"context"
	"errors"
	"time"

	"github.com/quorlock/quorlock/jepsen/internal/history"
	"github.com/quorlock/quorlock/rpc/client"
)

const (
	queueWait    = 500 * time.Millisecond
	observeEvery = 50 * time.Millisecond
)

func guarantee(fast bool) client.Option {
	if fast {
		return client.Fast()
	}
	return client.Durable()
}

func options(o *history.Op) []client.Option {
	opts := []client.Option{guarantee(o.Fast)}
	if len(o.Keys) > 1 {
		opts = append(opts, client.And(o.Keys[1:]...))
	}
	if o.Shared {
		opts = append(opts, client.Shared())
	}
	if o.Limit > 0 {
		opts = append(opts, client.Limit(o.Limit), client.Weight(o.Weight))
	}
	if o.Cached {
		opts = withCache(opts)
	}
	if o.TTL > 0 {
		opts = append(opts, client.TTL(o.TTL))
	}
	if o.Waits {
		opts = append(opts, client.Wait(queueWait))
	}
	return opts
}

// with makes a claim, and if that is granted runs use and releases it.
func (w *worker) with(claim history.Op, use func(*trackedHold), more ...client.Option) {
	claim.Kind = history.Acquire
	o, ctx, cancel := w.begin(claim)
	defer cancel()
	acquire := w.client.TryLock
	if o.Waits {
		acquire = w.client.Lock
	}
	hold, err := acquire(ctx, o.Keys[0], append(options(o), more...)...)
	w.end(o, hold != nil, exceptBusy(ctx, err))
	w.useHold(o, hold, use)
}

// enqueue takes a place in a queue, and keeps the lock for the given time once it has it.
func (w *worker) enqueue(claim history.Op, length time.Duration, opts ...client.Option) {
	claim.Kind, claim.Waits = history.Acquire, true
	o, ctx, cancel := w.begin(claim)
	defer cancel()
	var hold *client.Hold
	ticket, err := w.client.Enqueue(ctx, o.Keys[0], opts...)
	if err == nil {
		o.Queued, o.Deadline = w.now(), o.Call+opTimeout
		hold, err = ticket.Wait(ctx)
	}
	w.end(o, hold != nil, except(err, client.ErrDeadlock))
	w.useHold(o, hold, func(t *trackedHold) { t.keep(length) })
}

// useHold runs use on a granted hold and releases it. It records the acquire, granted or not.
func (w *worker) useHold(o *history.Op, hold *client.Hold, use func(*trackedHold)) {
	defer w.runner.Record(o)
	if o.Outcome != history.OK {
		return
	}
	o.Token, o.Hold = hold.Token(), new(history.Hold)
	w.recent.add(grant{o.Keys[w.IntN(len(o.Keys))], o.Group, o.Token})
	t := &trackedHold{worker: w, op: o, hold: hold, confirmed: !o.Fast}
	t.observe()
	use(t)
	t.release()
}

// trackedHold writes down what a holder is told.
type trackedHold struct {
	worker    *worker
	op        *history.Op
	hold      *client.Hold
	confirmed bool // all that the hold's expiry rests on has committed
	givenUp   bool // the client has stopped believing in the hold, by its own choice
}

// observe records the hold's expiry, and reports whether the hold is still good.
func (t *trackedHold) observe() bool {
	if t.givenUp {
		return false
	}
	expires, h := t.hold.Expires(), t.op.Hold
	if expires.IsZero() {
		t.lose()
		return false
	}
	expiry := t.worker.cfg.Clock.Before(expires)
	h.Until = max(h.Until, expiry)
	if t.confirmed {
		h.Promised = max(h.Promised, expiry)
	}
	return true
}

func (t *trackedHold) giveUp() {
	t.givenUp = true
	t.op.Hold.Until = min(t.op.Hold.Until, t.worker.now())
}

func (t *trackedHold) lose() {
	if h := t.op.Hold; h.Lost == 0 {
		h.Lost = t.worker.now()
		h.Until = min(h.Until, h.Lost)
	}
}

// keep holds on for a while, or until the hold is lost.
func (t *trackedHold) keep(length time.Duration) {
	for end := time.Now().Add(length); t.observe() && time.Now().Before(end); {
		sleep(t.hold.Context(), min(time.Until(end), observeEvery))
	}
}

func (t *trackedHold) confirm() {
	ctx, cancel := context.WithTimeout(context.Background(), opTimeout)
	defer cancel()
	t.confirmed = t.hold.Confirm(ctx) == nil
}

func (t *trackedHold) extend(fast bool) {
	// Whether or not it is answered, a fast extension may move the expiry without being durable.
	t.confirmed = t.confirmed && !fast
	_ = t.hold.Extend(t.hold.Context(), t.op.TTL, guarantee(fast)) // the expiry shows what came of it
}

func (t *trackedHold) release() {
	t.observe()
	w, h := t.worker, t.op.Hold
	ctx, cancel := context.WithTimeout(context.Background(), opTimeout)
	defer cancel()
	t.giveUp()
	switch err := t.hold.Unlock(ctx, guarantee(t.op.Fast && w.fast())); {
	case err == nil:
		h.Released = w.now()
	case errors.Is(err, client.ErrLost), errors.Is(err, client.ErrSessionExpired):
		t.lose()
	}
}
