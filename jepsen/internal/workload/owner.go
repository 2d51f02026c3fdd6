package workload

import (
	"fmt"

	"github.com/quorlock/quorlock/jepsen/internal/history"
	"github.com/quorlock/quorlock/rpc/client"
)

// ownerKeys is so few that owners often take two in opposite orders.
const ownerKeys = 3

// owner takes a lock, enters it again, and waits for a second lock with no regard to order.
func (w *worker) owner() {
	name, order := w.unique(), w.Perm(ownerKeys)
	as := client.As(w.client.NewOwner(name))
	key := func(i int) []string { return []string{fmt.Sprintf("owner.%d", order[i])} }
	w.with(history.Op{Keys: key(0), Owner: name, Claim: history.Claim{Waits: true}}, func(outer *trackedHold) {
		if w.chance(50) {
			w.reenter(outer, as)
		}
		outer.keep(w.between(20*ms, 120*ms))
		w.enqueue(history.Op{Keys: key(1), Owner: name, Holding: outer.op.Token}, w.between(0, 30*ms), as)
	}, as)
}

// reenter takes a hold again and gives that level up, which must leave it held.
func (w *worker) reenter(t *trackedHold, as client.Option) {
	o, ctx, cancel := w.begin(history.Op{Kind: history.Reenter, Keys: t.op.Keys, Token: t.op.Token})
	defer cancel()
	defer w.runner.Record(o)
	again, err := w.client.TryLock(ctx, o.Keys[0], as)
	w.end(o, again != nil, exceptBusy(ctx, err))
	if again != nil {
		o.Result = again.Token()
		_ = again.Unlock(ctx) // the outer hold's expiry shows what came of it
	}
}
