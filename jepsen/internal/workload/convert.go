package workload

import (
	"context"
	"fmt"

	"github.com/quorlock/quorlock/jepsen/internal/history"
	"github.com/quorlock/quorlock/rpc/client"
)

// convert takes a hold, converts it to the other mode, and sometimes back.
func (w *worker) convert() {
	first := history.Op{Keys: []string{fmt.Sprintf("convert.%d", w.IntN(2))}, Fast: w.chance(30) && w.fast()}
	first.Waits, first.Shared = true, w.chance(70)
	w.with(first, func(t *trackedHold) {
		t.keep(w.between(0, 60*ms))
		w.convertHold(t, func(t *trackedHold) {
			t.keep(w.between(0, 60*ms))
			if w.chance(30) {
				w.convertHold(t, func(t *trackedHold) { t.keep(w.between(0, 30*ms)) })
			}
		})
	})
}

// convertHold upgrades a shared hold or downgrades an exclusive one.
// If that works it runs use, and releases the new hold.
func (w *worker) convertHold(from *trackedHold, use func(*trackedHold)) {
	if !from.observe() {
		return
	}
	old := from.op
	claim := history.Claim{Shared: !old.Shared, Waits: true}
	o, ctx, cancel := w.begin(history.Op{
		Kind: history.Acquire, Keys: old.Keys, Fast: old.Fast, Claim: claim, From: old.Token,
	})
	defer cancel()
	convert := from.hold.Upgrade
	if claim.Shared {
		convert = from.hold.Downgrade
		from.giveUp() // readers may come in before the call returns
	}
	lastBelieved := from.watchBelief()
	hold, err := convert(ctx, client.Wait(queueWait))
	if until := lastBelieved(); hold != nil { // the call itself has released the old hold, some time before it returned
		from.giveUp()
		old.Hold.Until = min(old.Hold.Until, until)
	}
	w.end(o, hold != nil, except(exceptBusy(ctx, err), client.ErrUpgradeConflict))
	w.useHold(o, hold, use)
}

// watchBelief looks at the hold every millisecond. The function that it returns
// stops that, and gives the last moment at which the client still believed in it.
func (t *trackedHold) watchBelief() (stop func() history.Time) {
	ctx, cancel := context.WithCancel(t.hold.Context())
	last, done := t.worker.now(), make(chan struct{})
	go func() {
		defer close(done)
		for ctx.Err() == nil {
			sleep(ctx, ms)
			if now := t.worker.now(); t.hold.Err() == nil {
				last = now
			}
		}
	}()
	return func() history.Time {
		cancel()
		<-done
		return last
	}
}
