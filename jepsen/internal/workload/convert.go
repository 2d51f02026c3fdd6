package workload

import (
	"fmt"

	"github.com/quorlock/quorlock/jepsen/internal/history"
	"github.com/quorlock/quorlock/rpc/client"
)

// convert takes a hold, trades it for one in the other mode, and sometimes back.
func (w *worker) convert() {
	first := history.Op{Keys: []string{fmt.Sprintf("convert.%d", w.IntN(2))}, Fast: w.chance(30) && w.fast()}
	first.Waits, first.Shared = true, w.chance(70)
	w.with(first, func(t *tenure) {
		t.keep(w.between(0, 60*ms))
		w.trade(t, func(t *tenure) {
			t.keep(w.between(0, 60*ms))
			if w.chance(30) {
				w.trade(t, func(t *tenure) { t.keep(w.between(0, 30*ms)) })
			}
		})
	})
}

// trade upgrades a shared hold or downgrades an exclusive one. If that works it runs use, and releases the new hold.
func (w *worker) trade(from *tenure, use func(*tenure)) {
	if !from.look() {
		return
	}
	old := from.op
	claim := history.Claim{Shared: !old.Shared, Waits: true}
	o, ctx, cancel := w.begin(history.Op{Kind: history.Acquire, Keys: old.Keys, Fast: old.Fast, Claim: claim, From: old.Token})
	defer cancel()
	trade := from.hold.Upgrade
	if claim.Shared {
		trade = from.hold.Downgrade
		from.giveUp() // readers may come in before the call returns
	}
	hold, err := trade(ctx, client.Wait(queuePatience))
	if hold != nil {
		from.giveUp()
	}
	w.end(o, hold != nil, except(exceptBusy(ctx, err), client.ErrUpgradeConflict))
	w.occupy(o, hold, use)
}
