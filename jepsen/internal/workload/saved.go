package workload

import (
	"fmt"
	"time"

	"github.com/quorlock/quorlock/jepsen/internal/history"
	"github.com/quorlock/quorlock/rpc/client"
)

const (
	// detachedTTL is the lease of holds that belong to no session.
	detachedTTL = time.Second
	// detachedBelief is that lease on a clock that may be 1% slower than the leader's.
	detachedBelief = detachedTTL * 99 / 100
)

// saved takes a saved lock in one session. Another, which has only the secret,
// extends it, takes it over and releases it.
func (w *worker) saved() {
	secret, key := w.unique(), fmt.Sprintf("saved.%d", w.IntN(3))
	terms := []client.Option{client.Saved(secret), client.TTL(detachedTTL)}
	o, ctx, cancel := w.begin(history.Op{
		Kind: history.Acquire, Keys: []string{key}, Claim: history.Claim{TTL: detachedTTL},
	})
	defer cancel()
	defer w.runner.Record(o)
	hold, err := w.client.TryLock(ctx, key, terms...)
	w.end(o, hold != nil, exceptBusy(ctx, err))
	if hold == nil {
		return
	}
	o.Token, o.Hold = hold.Token(), &history.Hold{Until: o.Call + detachedBelief}
	lock := w.second.Saved(key, secret)
	time.Sleep(w.between(0, 200*ms))
	if w.chance(60) {
		w.extendSaved(o, lock)
	}
	if w.chance(40) {
		w.retake(o, terms)
	}
	if w.chance(5) {
		return // it expires
	}
	o.Hold.Until = min(o.Hold.Until, w.now())
	if lock.Unlock(ctx) == nil {
		o.Hold.Released = w.now()
	}
	if w.chance(20) {
		w.extendSaved(o, lock) // which must not bring it back
	}
}

func (w *worker) extendSaved(acquire *history.Op, lock client.SavedLock) {
	o, ctx, cancel := w.begin(history.Op{Kind: history.Extend, Keys: acquire.Keys, Token: acquire.Token})
	defer cancel()
	var err error
	o.Result, err = lock.Extend(ctx, detachedTTL)
	w.end(o, err == nil, except(err, client.ErrNotHeld))
	w.runner.Record(o)
	// A hold that it has begun to release is not the client's to believe in again.
	if o.Result == o.Token && acquire.Hold.Until > o.Call {
		acquire.Hold.Until = o.Call + detachedBelief
	}
}

func (w *worker) retake(acquire *history.Op, terms []client.Option) {
	o, ctx, cancel := w.begin(history.Op{Kind: history.Retake, Keys: acquire.Keys, Token: acquire.Token})
	defer cancel()
	hold, err := w.second.TryLock(ctx, o.Keys[0], terms...)
	w.end(o, hold != nil, exceptBusy(ctx, err))
	switch {
	case hold != nil:
		o.Result = hold.Token()
	case o.Outcome == history.Unknown:
		acquire.Hold.Until = min(acquire.Hold.Until, o.Call) // a takeover that is given up releases the hold
	}
	w.runner.Record(o)
}
