package workload

import (
	"context"
	"time"

	"github.com/quorlock/quorlock/jepsen/internal/history"
)

// Keep takes a hold that must last until Stop, unless the driver has one. The
// name is the driver's alone, and the kind of hold is drawn from the seed.
func (d *Driver) Keep(ctx context.Context) error {
	if d.keeping.Load() {
		return nil
	}
	w := d.newWorker("lasting", 0)
	claim := history.Op{Kind: history.Acquire, Keys: []string{"lasting." + d.cfg.Name}, Lasting: true}
	switch w.IntN(4) {
	case 0:
		claim.Shared = true
	case 1:
		claim.Limit, claim.Weight = 3, 2
	case 2:
		claim.Keys = append(claim.Keys, claim.Keys[0]+".second")
	}
	o, _, cancel := w.begin(claim)
	defer cancel()
	hold, err := d.client.Lock(ctx, o.Keys[0], options(o)...)
	w.end(o, true, err)
	d.keeping.Store(err == nil)
	d.workers.Go(func() {
		w.useHold(o, hold, func(t *trackedHold) {
			for d.working.Err() == nil && t.observe() {
				sleep(d.working, time.Second)
			}
			if t.observe() {
				w.validateAt(w.anyNode(), grant{key: o.Keys[0], token: o.Token}, 0)
			}
		})
	})
	return err
}
