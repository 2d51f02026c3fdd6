package client_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/rpc/client"
)

func sortedKeys[V any](m map[int]V) []int { return slices.Sorted(maps.Keys(m)) }

// someHold returns a hold that a caller has had, usually one that is good still.
func (w *world) someHold() (int, *client.Hold) {
	ids := slices.DeleteFunc(sortedKeys(w.holds), func(id int) bool {
		_, ended := w.model.hold(id)
		return ended != nil && w.chance(95)
	})
	if len(ids) == 0 {
		return 0, nil
	}
	id := pick(w, ids...)
	return id, w.holds[id]
}

func (w *world) nextStep() step {
	s := step{client: w.IntN(len(w.callers))}
	switch n := w.IntN(100); {
	case n < 25:
		s.trouble, s.thenClose = cancellation, w.chance(15)
	case n < 40:
		s.trouble = snap
	case n < 42:
		s.trouble = failover
	}
	id, h := w.someHold()
	if n := w.IntN(100); h != nil && n < 40 {
		s.client = slices.IndexFunc(w.callers[:], func(c *caller) bool { return c.Client == client.Of(h) })
		pick(w, w.unlockStep, w.unlockStep, w.unlockStep, w.replaceStep, w.holderStep, w.holderStep, w.convertStep)(&s, id, h)
		return s
	}
	acquire := pick(w, w.lockStep, w.lockStep, w.lockStep, w.enqueueStep, w.enqueueStep, w.submitStep, w.batchStep, w.batchStep)
	rare := pick(w, w.unlockAllStep, w.breakStep, w.evictStep, w.expireStep, w.crowdStep)
	pick(w, acquire, acquire, acquire, acquire, acquire, acquire, w.cacheStep, w.cacheStep, w.takeStep, w.takeStep, w.savedStep, w.putStep, rare)(&s)
	return s
}

// changed explains a call that may or may not take effect if it is cancelled.
func changed(err error, apply func(*model) error) outcome {
	return outcome{err, func(m *model) []*model {
		before := m.clone()
		switch want := apply(m); {
		case errors.Is(err, context.Canceled):
			return []*model{before, m}
		case errors.Is(err, want):
			return []*model{m}
		}
		return nil
	}}
}

// released explains a call that takes effect even if it is cancelled.
func released(err error, apply func(*model) error) outcome {
	return outcome{err, func(m *model) []*model {
		if want := apply(m); !errors.Is(err, want) && !errors.Is(err, context.Canceled) {
			return nil
		}
		return []*model{m}
	}}
}

// onHold also allows for a hold that went with its connection before the call reached the leader.
func onHold(id int, o outcome) []outcome {
	return []outcome{{o.err, func(m *model) []*model {
		if c := m.get(id); c != nil && c.fragile && errors.Is(o.err, client.ErrLost) {
			return append(o.explain(m.clone()), m)
		}
		return o.explain(m)
	}}}
}

func (w *world) unlockStep(s *step, id int, h *client.Hold) {
	opt := pick(w, nil, nil, []client.Option{client.Fast()}, []client.Option{client.Durable()})
	s.text = fmt.Sprintf("Unlock %d", id)
	s.calls = func(ctx context.Context) []outcome {
		return onHold(id, released(h.Unlock(ctx, opt...), func(m *model) error { return m.unlock(id) }))
	}
}

func (w *world) write(deletes bool) (change write, opts []client.Option) {
	if change.key = sometimes(w, 40, "k1", "k2", "k3", "k4"); change.key != "" {
		opts = append(opts, client.Once(change.key))
	}
	if deletes {
		return change, opts
	}
	change.data = fmt.Sprint("v", w.newID())
	if change.ifExists = w.chance(15); change.ifExists {
		opts = append(opts, client.IfExists())
	}
	if change.ifAbsent = w.chance(15); change.ifAbsent {
		opts = append(opts, client.IfAbsent())
	}
	return change, opts
}

func (w *world) replaceStep(s *step, id int, h *client.Hold) {
	if _, ended := w.model.hold(id); ended != nil {
		w.unlockStep(s, id, h)
		return
	}
	change, opts := w.write(false)
	s.text = fmt.Sprintf("Unlock %d, and Replace %+v", id, change)
	s.calls = func(ctx context.Context) []outcome {
		err := h.Unlock(ctx, append(opts, client.Replace([]byte(change.data)))...)
		return onHold(id, released(err, func(m *model) error {
			c := m.get(id)
			if c.shared || c.compound() || c.depth > 0 {
				return client.ErrInvalid
			}
			refusal := m.store(c.names[0], change, nil)
			if refusal != nil && errors.Is(err, context.Canceled) {
				m.unwritten[c.client] = true
			}
			return cmp.Or(m.unlock(id), refusal)
		}))
	}
}

// holderStep changes a hold, or its value.
func (w *world) holderStep(s *step, id int, h *client.Hold) {
	var call func(context.Context) error
	var apply func(*model, *claim) error
	switch hours, label := 1+w.IntN(3), pick(w, "", "p", "q"); w.IntN(4) {
	case 0:
		s.text = fmt.Sprintf("Extend %d by %d", id, hours)
		call = func(ctx context.Context) error { return h.Extend(ctx, time.Duration(hours)*time.Hour) }
		apply = func(_ *model, c *claim) error { c.hours = later(c.hours, hours); return nil }
	case 1:
		s.text = fmt.Sprintf("Proclaim %d %q", id, label)
		call = func(ctx context.Context) error { return h.Proclaim(ctx, label) }
		apply = func(_ *model, c *claim) error { c.label = label; return nil }
	default:
		change, opts := w.write(w.chance(35))
		s.text = fmt.Sprintf("write under %d %+v", id, change)
		call = func(ctx context.Context) error {
			if change.data == "" {
				return h.Delete(ctx, opts...)
			}
			_, err := h.Put(ctx, []byte(change.data), opts...)
			return err
		}
		apply = func(m *model, c *claim) error {
			if c.shared || c.compound() {
				return m.store(c.names[0], change, client.ErrInvalid)
			}
			return m.store(c.names[0], change, nil)
		}
	}
	s.calls = func(ctx context.Context) []outcome {
		return onHold(id, changed(call(ctx), func(m *model) error {
			c, ended := m.hold(id)
			if ended != nil {
				return ended
			}
			return apply(m, c)
		}))
	}
}

func (w *world) putStep(s *step) {
	name := pick(w, w.names...)
	change, opts := w.write(false)
	s.text = fmt.Sprintf("Put %s %+v", name, change)
	s.calls = func(ctx context.Context) []outcome {
		_, err := w.callers[s.client].Put(ctx, name, []byte(change.data), opts...)
		return []outcome{changed(err, func(m *model) error {
			if len(m.on(name)) > 0 {
				return m.store(name, change, client.ErrBusy)
			}
			return m.store(name, change, nil)
		})}
	}
}

func (w *world) savedStep(s *step) {
	name, secret, hours := pick(w, w.names...), w.secret(), sometimes(w, 40, 2, 3)
	if c := w.model.withSecret(secret); c != nil && w.chance(90) {
		name = pick(w, c.names...)
	}
	apply := func(m *model) error {
		switch c := m.withSecret(secret); {
		case c == nil || !slices.Contains(c.names, name) || (hours > 0 && !c.held):
			return client.ErrNotHeld
		case hours > 0:
			c.hours = later(c.hours, hours)
		default:
			m.end(c.id, client.ErrLost)
			m.promote()
		}
		return nil
	}
	s.text = fmt.Sprintf("Saved %s %s: extend by %d, or else unlock", name, secret, hours)
	s.calls = func(ctx context.Context) []outcome {
		lock := w.callers[s.client].Saved(name, secret)
		if hours == 0 {
			return []outcome{released(lock.Unlock(ctx), apply)}
		}
		_, err := lock.Extend(ctx, time.Duration(hours)*time.Hour)
		return []outcome{changed(err, apply)}
	}
}

func (w *world) unlockAllStep(s *step) {
	s.text = "UnlockAll"
	s.calls = func(ctx context.Context) []outcome {
		return []outcome{released(w.callers[s.client].UnlockAll(ctx), func(m *model) error {
			for _, c := range slices.Clone(m.claims) {
				if c.client == s.client && c.held && !c.detached {
					m.end(c.id, client.ErrNotHeld)
				}
			}
			m.promote()
			return nil
		})}
	}
}

func (w *world) breakStep(s *step) {
	id, h := w.someHold()
	if _, ended := w.model.hold(id); h == nil || ended != nil {
		w.evictStep(s)
		return
	}
	*s = step{text: fmt.Sprintf("Break %d", id), calls: func(ctx context.Context) []outcome {
		_, err := w.b.Break(ctx, h.Name(), h.Token())
		return []outcome{released(err, func(m *model) error {
			m.end(id, client.ErrLost)
			m.promote()
			return nil
		})}
	}}
}

func (w *world) evictStep(s *step) {
	who := s.client
	*s = step{client: who, text: "lose the session", calls: func(ctx context.Context) []outcome {
		w.callers[who].evicted = true
		_, err := w.b.EndSession(ctx, w.callers[who].Session())
		return []outcome{released(err, func(m *model) error {
			m.endSession(who, client.ErrLost)
			return nil
		})}
	}}
}

func (w *world) expireStep(s *step) {
	if w.skips++; w.skips > 10 { // or the Once keys would expire too
		w.crowdStep(s)
		return
	}
	*s = step{text: "expire the handles", calls: func(context.Context) []outcome {
		w.seen["expired handles"]++
		w.expireHandles(w.clock)
		return nil
	}}
}

func (w *world) crowdedName() string { return w.names[0] + ".crowded" }

// crowdStep has goroutines of every client contend for one lock, each with a
// deadline of its own. They must exclude each other, and leave nothing.
func (w *world) crowdStep(s *step) {
	s.text = "a crowd"
	var mu sync.Mutex
	var last context.Context
	var lastToken uint64
	var lastCacher *caller
	work := func(ctx context.Context, token uint64, cacher *caller) error {
		mu.Lock()
		if ctx.Err() == nil {
			assert.True(w, last == nil || last.Err() != nil, "two holders")
			if cacher == nil || cacher != lastCacher || token != lastToken {
				assert.Greater(w, token, lastToken)
			}
			last, lastToken, lastCacher = ctx, token, cacher
		}
		mu.Unlock()
		time.Sleep(100 * time.Microsecond) // room for a second holder
		return nil
	}
	s.calls = func(ctx context.Context) []outcome {
		var crowd sync.WaitGroup
		for range 12 {
			c, limit := pick(w, w.callers[:]...), time.Duration(w.IntN(40_000))*time.Microsecond
			opts := []client.Option{pick(w, client.Fast(), client.Durable()), client.TTL(time.Hour)}
			var cacher *caller
			if w.chance(50) {
				opts[1], cacher = client.Cached(), c
			} else if w.chance(30) {
				opts = append(opts, client.Detached())
			}
			work := func(ctx context.Context, token uint64) error { return work(ctx, token, cacher) }
			crowd.Go(func() {
				ctx, stop := context.WithTimeout(ctx, limit)
				defer stop()
				if err := c.Do(ctx, w.crowdedName(), work, opts...); err != nil && ctx.Err() == nil {
					assert.ErrorIs(w, err, client.ErrLost)
				}
			})
		}
		crowd.Wait()
		require.False(w, w.Failed())
		return nil
	}
}
