package client_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/quorlock/quorlock/rpc/client"
)

// briefly is how long a call waits when the model says that it would for ever.
const briefly = 3 * time.Millisecond

func (w *world) chance(percent int) bool { return w.IntN(100) < percent }

func pick[T any](w *world, from ...T) T { return from[w.IntN(len(from))] }

func sometimes[T any](w *world, percent int, from ...T) (zero T) {
	if w.chance(percent) {
		return pick(w, from...)
	}
	return zero
}

func (w *world) newID() int {
	w.lastID++
	return w.lastID
}

// secret is one of a few. Like names, they differ from seed to seed.
func (w *world) secret() string { return w.names[0] + pick(w, ".s1", ".s2", ".s3") }

// terms draws every option by itself, so that any may meet any other. Most
// draws that make no sense are mended, and many aim at a claim that exists.
func (w *world) terms(who int) terms {
	t := terms{
		names: []string{pick(w, w.names...)}, shared: w.chance(30), hours: sometimes(w, 40, 1, 2, 3),
		limit: sometimes(w, 10, 2, 3, 3), detached: w.chance(25), fragile: w.chance(10),
		secret: sometimes(w, 30, w.secret()), label: sometimes(w, 40, "x", "y"), owner: sometimes(w, 45, "o1", "o1", "o2"),
		withValue: w.chance(30), ifExists: w.chance(12), fast: w.callers[who].fast != w.chance(25),
	}
	t.pass, t.weight = t.shared && w.chance(25), sometimes(w, 3+20*t.limit, 1, 2)
	if other := pick(w, w.names...); other != t.names[0] && w.chance(20) {
		t.names = append(t.names, other)
	}
	if len(w.model.claims) > 0 && w.chance(45) {
		w.aim(&t, pick(w, w.model.claims...))
	}
	t.cached = w.chance(30)
	if t.cached && w.chance(95) {
		t.names, t.hours, t.detached, t.secret, t.under, t.owner = t.names[:1], 0, false, "", "", ""
	}
	if last := w.callers[who].lastCached; t.cached && last.cached && w.chance(60) {
		last.fast = t.fast
		t = last
	}
	if t.cached {
		w.callers[who].lastCached = t
	}
	if t.misuse() && w.chance(90) {
		t.shared, t.pass, t.weight = t.shared && t.limit == 0, t.pass && t.limit == 0, min(t.weight, t.limit)
		t.withValue, t.ifExists = t.withValue && len(t.names) == 1, t.ifExists && len(t.names) == 1
		if t.detached {
			t.fragile, t.owner, t.hours = false, "", max(t.hours, 1)
		}
	}
	return t
}

// aim makes t a second call for claim c, or one under it.
func (w *world) aim(t *terms, c claim) {
	switch {
	case c.detached && c.secret != "" && w.chance(35):
		t.under, t.detached, t.owner, t.fragile = c.secret, true, "", false
		return
	case c.detached && c.secret != "":
		t.secret, t.detached = c.secret, true
	case c.owner != "":
		t.owner, t.detached, t.secret = c.owner, false, sometimes(w, 10, t.secret, c.secret)
	}
	t.names, t.shared, t.pass, t.limit, t.weight = c.names, c.shared, c.shared && t.pass, c.limit, c.weight
}

func (w *world) options(who int, t terms) []client.Option {
	c := w.callers[who]
	if t.owner != "" && c.owners[t.owner] == nil {
		c.owners[t.owner] = c.NewOwner(t.owner)
	}
	var opts []client.Option
	add := func(wanted bool, opt client.Option) {
		if wanted {
			opts = append(opts, opt)
		}
	}
	add(len(t.names) > 1, client.And(t.names[1:]...))
	add(t.shared && !t.pass, client.Shared())
	add(t.pass, client.PassWriters())
	add(t.limit > 0, client.Limit(t.limit))
	add(t.weight > 0, client.Weight(t.weight))
	add(t.hours > 0, client.TTL(time.Duration(t.hours)*time.Hour))
	add(t.detached && t.secret == "", client.Detached())
	add(t.detached && t.secret != "", client.Saved(t.secret))
	add(!t.detached && t.secret != "", client.Secret(t.secret))
	add(t.under != "", client.Under(t.under))
	add(t.fragile, client.ReleaseOnDisconnect())
	add(t.cached, client.Cached())
	add(t.label != "", client.Label(t.label))
	add(t.withValue, client.WithValue())
	add(t.ifExists, client.IfExists())
	add(t.owner != "", client.As(c.owners[t.owner]))
	add(t.fast && !c.fast, client.Fast())
	add(!t.fast && c.fast, client.Durable())
	w.Shuffle(len(opts), func(i, j int) { opts[i], opts[j] = opts[j], opts[i] })
	return opts
}

// attempt is one acquire.
type attempt struct {
	terms
	id, client int
	waits      bool
}

func (w *world) attempt(who int) attempt {
	return attempt{terms: w.terms(who), id: w.newID(), client: who, waits: true}
}

func (a attempt) on(m *model) (int, error) { return m.acquire(a.id, a.client, a.terms, a.waits) }

// acquired explains an acquire that is over, and keeps its hold.
func (w *world) acquired(a attempt, h *client.Hold, err error) outcome {
	return outcome{err, func(m *model) []*model {
		before := m.clone()
		id, want := a.on(m)
		queued, reentry := errors.Is(want, errWouldWait), id != a.id
		switch {
		case err == nil && want == nil:
			w.granted(m.get(id), h, a.withValue)
			return []*model{m}
		case errors.Is(err, context.Canceled) && want == nil && reentry: // its terms are met one by one
			halfway := before.clone()
			halfway.get(id).label = m.get(id).label
			m.cancelled = append(m.cancelled, id)
			return []*model{before, halfway, m}
		case errors.Is(err, context.Canceled) && (want == nil || queued), errors.Is(err, client.ErrBusy) && queued:
			m.cancelled = append(m.cancelled, id)
			return []*model{before, m}
		case errors.Is(err, client.ErrDeadlock) && queued && !reentry && a.owner != "": // package locks checks which
			return []*model{before}
		case errors.Is(err, client.ErrLost) && want == nil && reentry && m.get(id).fragile:
			return []*model{before}
		case errors.Is(err, context.Canceled), want != nil && errors.Is(err, want):
			return []*model{before}
		}
		return nil
	}}
}

func (w *world) granted(c *claim, h *client.Hold, withValue bool) {
	if earlier := w.holds[c.id]; earlier != nil {
		require.Same(w, earlier, h, "a re-entry")
	}
	if withValue {
		require.Equal(w, c.value, string(h.Value().Data))
	}
	w.holds[c.id] = h
	if first, used := w.tokens[h.Token()]; used && first != c.id && c.cached {
		w.seen["cached hold used again"]++
	}
	w.tokens[h.Token()] = c.id
}

// lockStep acquires with a call that returns a hold.
func (w *world) lockStep(s *step) {
	a, c := w.attempt(s.client), w.callers[s.client]
	verb := pick(w, "Lock", "Lock", "TryLock", "TryLock", "Campaign")
	if verb == "Campaign" && (a.shared || a.limit > 0 || a.label == "" || c.fast || a.cached) {
		verb = "Lock"
	}
	opts := w.options(s.client, a.terms)
	_, want := a.on(w.model.clone())
	if a.waits = verb != "TryLock"; a.waits && errors.Is(want, errWouldWait) && s.trouble != cancellation {
		opts = append(opts, client.Wait(briefly))
	}
	lock := map[string]func(context.Context, string, ...client.Option) (*client.Hold, error){
		"Lock": c.Lock, "TryLock": c.TryLock,
		"Campaign": func(ctx context.Context, name string, opts ...client.Option) (*client.Hold, error) {
			return c.Campaign(ctx, name, "overridden", opts...)
		},
	}[verb]
	s.text = fmt.Sprintf("%s %+v", verb, a)
	s.calls = func(ctx context.Context) []outcome {
		h, err := lock(ctx, a.names[0], opts...)
		return []outcome{w.acquired(a, h, err)}
	}
}

// cacheStep leaves a hold in the cache if it can, and often enters it again.
func (w *world) cacheStep(s *step) {
	a, c := w.attempt(s.client), w.callers[s.client]
	a.names, a.hours, a.detached, a.secret, a.under, a.owner = a.names[:1], 0, false, "", "", ""
	a.cached, a.waits, a.fragile = true, false, false
	again, enters := a, w.chance(50)
	a.fast, again.id, c.lastCached = false, w.newID(), a.terms
	opts, optsAgain := w.options(s.client, a.terms), w.options(s.client, again.terms)
	s.text = fmt.Sprintf("TryLock %+v, Unlock, and again: %t", a, enters)
	s.calls = func(ctx context.Context) []outcome {
		h, err := c.TryLock(ctx, a.names[0], opts...)
		outcomes := []outcome{w.acquired(a, h, err)}
		if err != nil {
			return outcomes
		}
		outcomes = append(outcomes, released(h.Unlock(ctx), func(m *model) error { return m.unlock(a.id) }))
		if enters {
			h, err = c.TryLock(ctx, a.names[0], optsAgain...)
			outcomes = append(outcomes, w.acquired(again, h, err))
		}
		return outcomes
	}
}

// enqueueStep leaves a ticket for a later step.
func (w *world) enqueueStep(s *step) {
	a, c := w.attempt(s.client), w.callers[s.client]
	// The model's queues are first come, first served, and each claim has one wait.
	a.pass, a.fragile = false, false
	if w.model.outer(s.client, a.terms) != nil {
		a.owner = ""
	}
	opts := w.options(s.client, a.terms)
	s.text = fmt.Sprintf("Enqueue %+v", a)
	s.calls = func(ctx context.Context) []outcome {
		ticket, err := c.Enqueue(ctx, a.names[0], opts...)
		if err != nil {
			return []outcome{w.acquired(a, nil, err)}
		}
		w.waits[a.id] = &wait{s.client, ticket.Ready, ticket.Wait, ticket.Cancel}
		return []outcome{{nil, func(m *model) []*model {
			if _, want := a.on(m); want != nil && !errors.Is(want, errWouldWait) {
				return nil
			}
			return []*model{m}
		}}}
	}
}

// submitStep leaves a future for a later step.
func (w *world) submitStep(s *step) {
	a := w.attempt(s.client)
	a.pass, a.fragile = false, false
	// Nor has the model any queue in the client, which a cached call may wait in.
	a.cached = a.cached && w.model.find(func(c claim) bool { return c.cached && c.client == a.client }) == nil
	id, want := a.on(w.model.clone())
	if id != a.id || (want != nil && (a.owner != "" || !errors.Is(want, errWouldWait))) {
		w.lockStep(s)
		return
	}
	s.text = fmt.Sprintf("Submit %+v", a)
	s.calls = func(context.Context) []outcome {
		b := w.callers[a.client].Batch()
		f := b.Lock(a.names[0], w.options(a.client, a.terms)...)
		b.Submit()
		w.waits[a.id] = &wait{client: a.client, ready: f.Poll, take: f.Wait}
		return []outcome{{nil, func(m *model) []*model {
			_, _ = a.on(m)
			return []*model{m}
		}}}
	}
}

// takeStep takes the result of a wait, which gives up one that is not ready.
func (w *world) takeStep(s *step) {
	if len(w.waits) == 0 {
		w.enqueueStep(s)
		return
	}
	id := pick(w, sortedKeys(w.waits)...)
	wait := w.waits[id]
	cancels := wait.cancel != nil && w.chance(30)
	s.client, s.text = wait.client, fmt.Sprintf("take %d, or cancel it: %t", id, cancels)
	s.calls = func(context.Context) []outcome {
		delete(w.waits, id)
		h, err := (*client.Hold)(nil), context.Canceled
		if cancels {
			wait.cancel()
		} else {
			h, err = wait.take(ended())
		}
		return []outcome{{err, func(m *model) []*model {
			switch c, fate := m.hold(id); {
			case c == nil && (cancels || errors.Is(err, fate) || errors.Is(err, client.ErrSessionExpired)):
			case c == nil:
				return nil
			case c.held && err == nil:
				w.granted(c, h, c.withValue)
			case errors.Is(err, context.Canceled) && (cancels || !c.held):
				m.cancel(id)
			default:
				return nil
			}
			return []*model{m}
		}}}
	}
}

// batchStep runs two operations, which must take effect in order. A refusal is
// asked again after a reconnection, so only a cancellation disturbs them.
func (w *world) batchStep(s *step) {
	if s.trouble != cancellation {
		s.trouble = calm
	}
	b := w.callers[s.client].Batch()
	var results []func() outcome
	var first *attempt
	s.text = "Batch"
	for range 2 {
		if first != nil && slices.ContainsFunc(first.names, func(name string) bool { return w.cached[name] }) {
			break // the first may wait for a recall, and then keeps no order
		}
		if id, h := w.someHold(); h != nil && client.Of(h) == w.callers[s.client].Client && w.chance(60) {
			f := b.Unlock(h)
			s.text += fmt.Sprintf(" Unlock %d", id)
			results = append(results, func() outcome {
				_, err := f.Wait(w.ctx)
				return released(err, func(m *model) error {
					want := m.unlock(id)
					// The Hold ended when the batch was submitted, before an earlier operation could take it away.
					if c, _ := w.model.hold(id); c != nil && errors.Is(want, client.ErrLost) {
						m.fates[id] = client.ErrNotHeld
					}
					return want
				})
			})
			continue
		}
		a := w.attempt(s.client)
		a.waits = false
		if first != nil && w.chance(50) && first.secret == "" {
			a.terms = first.terms
		} else if first != nil {
			a.owner, a.secret = "", ""
		}
		first = &a
		f := b.TryLock(a.names[0], w.options(s.client, a.terms)...)
		s.text += fmt.Sprintf(" TryLock %+v", a)
		results = append(results, func() outcome { return w.taken(a, f) })
	}
	s.calls = func(ctx context.Context) (outcomes []outcome) {
		_ = b.Wait(ctx) // each future has it
		for _, result := range results {
			outcomes = append(outcomes, result())
		}
		return outcomes
	}
}

// taken explains an acquire of a batch, whose next operation may have ended its hold.
func (w *world) taken(a attempt, f *client.Future) outcome {
	h, err := f.Wait(w.ctx)
	o := w.acquired(a, h, err)
	if !errors.Is(err, client.ErrLost) && !errors.Is(err, client.ErrNotHeld) {
		return o
	}
	return outcome{err, func(m *model) []*model {
		granted := m.clone()
		if id, want := a.on(granted); want == nil {
			granted.cancelled = append(granted.cancelled, id)
			return []*model{granted}
		}
		return o.explain(m)
	}}
}

func (w *world) convertStep(s *step, id int, h *client.Hold) {
	c := w.model.get(id)
	if c == nil {
		w.lockStep(s)
		return
	}
	change := terms{shared: c.shared == w.chance(10), label: sometimes(w, 25, "z"), hours: sometimes(w, 25, 1, 3)}
	opts, newID, convert := []client.Option{client.Wait(briefly)}, w.newID(), h.Upgrade
	if change.shared {
		convert = h.Downgrade
	}
	if change.label != "" {
		opts = append(opts, client.Label(change.label))
	}
	if change.hours > 0 {
		opts = append(opts, client.TTL(time.Duration(change.hours)*time.Hour))
	}
	// The model does not say which of an owner's two claims in one mode a re-entry finds.
	sibling := func(d claim) bool { return d.id != id && d.owner != "" && d.client == c.client }
	if slices.ContainsFunc(w.model.on(c.names[0]), sibling) {
		w.lockStep(s)
		return
	}
	s.text = fmt.Sprintf("convert %d to %d %+v", id, newID, change)
	s.calls = func(ctx context.Context) []outcome {
		next, err := convert(ctx, opts...)
		return []outcome{{err, func(m *model) []*model {
			before := m.clone()
			switch want := m.convert(id, newID, change); {
			case err == nil && want == nil:
				w.granted(m.get(newID), next, c.withValue)
				m.get(newID).fast = client.IsFast(next)
				return []*model{m}
			case errors.Is(err, client.ErrLost) && want == nil && (client.IsFast(h) || c.fragile):
				m.end(newID, client.ErrLost)
				m.promote()
				return []*model{before, m}
			case errors.Is(err, context.Canceled), want != nil && errors.Is(err, want),
				errors.Is(err, client.ErrDeadlock) && errors.Is(want, client.ErrBusy) && c.owner != "":
				return []*model{before}
			}
			return nil
		}}}
	}
}
