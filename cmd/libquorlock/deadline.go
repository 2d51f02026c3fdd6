//go:build linux && cgo

package main

import (
	"context"
	"sync"
	"time"
)

// deadline is a context that starts its timer only when someone waits on it.
// Most calls never sleep, and so need none.
type deadline struct {
	at time.Time

	once   sync.Once
	timed  context.Context
	cancel context.CancelFunc
}

// withTimeout returns the context for a call's time limit, which is none unless
// it is positive. The caller must pass it to stopTimer.
func withTimeout(timeout time.Duration) context.Context {
	if timeout <= 0 {
		return context.Background()
	}
	return &deadline{at: time.Now().Add(timeout)}
}

func stopTimer(ctx context.Context) {
	if d, ok := ctx.(*deadline); ok {
		d.once.Do(func() { d.timed = context.Background() })
		if d.cancel != nil {
			d.cancel()
		}
	}
}

func (d *deadline) Deadline() (time.Time, bool) { return d.at, true }

func (d *deadline) Done() <-chan struct{} {
	d.once.Do(func() { d.timed, d.cancel = context.WithDeadline(context.Background(), d.at) })
	return d.timed.Done()
}

func (d *deadline) Err() error {
	if time.Until(d.at) > 0 {
		return nil
	}
	if done := d.Done(); done != nil {
		<-done // its timer is due
	}
	return d.timed.Err()
}

func (d *deadline) Value(any) any { return nil }
