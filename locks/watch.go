package locks

import (
	"container/list"
	"slices"
)

// watchKey is a name, or with prefix set all names that begin with it.
type watchKey struct {
	name   string
	prefix bool
}

// watch subscribes a listener to grants and releases. Events are drawn from
// batches, so they are committed facts, and a fast hold that came and went
// between two batches makes none.
func (t *Table) watch(s *Session, req *Request) Result {
	key := watchKey{req.Label, req.Flags.Has(Prefix)}
	if l := s.listeners.get(req.Listener); l != nil && l.watches[key] != nil {
		return Result{}
	}
	if t.signals.count >= t.limits.Subscriptions {
		return Result{Status: Full, Timing: AtOnce, Detail: "too many subscriptions"}
	}
	watchers := t.signals.watches.get(key)
	if watchers == nil {
		watchers = list.New()
		t.signals.watches.put(key, watchers)
	}
	l := s.listener(req.Listener)
	l.watches[key] = watchers.PushBack(l)
	t.signals.count++
	if key.prefix {
		t.signals.prefixes[len(key.name)]++
	}
	return Result{}
}

func (t *Table) unwatch(l *listener, key watchKey) {
	watchers := t.signals.watches.get(key)
	watchers.Remove(l.watches[key])
	if watchers.Len() == 0 {
		t.signals.watches.delete(key)
	}
	t.signals.count--
	if key.prefix {
		t.signals.prefixes[len(key.name)]--
	}
}

// announce tells watchers of the open batch: its releases, and then its grants
// in the order of their tokens. A hold with a new label is announced again.
func (t *Table) announce() {
	if t.signals.watches.len() == 0 {
		return
	}
	for _, key := range t.journal.deleted {
		if key.Kind == KindHold {
			t.tellWatchers(Released, key.Name, Token(key.N), "")
		}
	}
	var granted []*claim
	for _, x := range t.journal.dirty {
		if c, ok := x.(*claim); ok && c.state == claimHeld && (!c.stored || t.journal.relabelled(c)) {
			granted = append(granted, c)
		}
	}
	slices.SortFunc(granted, byToken)
	for _, c := range granted {
		for i := range c.entries {
			t.tellWatchers(Acquired, c.entries[i].word.name, c.token, c.label)
		}
	}
}

func (t *Table) tellWatchers(what Status, name string, token Token, label string) {
	t.signals.sent++
	tell := func(key watchKey) {
		if watchers := t.signals.watches.get(key); watchers != nil {
			t.offerAll(watchers, Result{Status: what, Names: []string{name}, Version: token, Data: label})
		}
	}
	tell(watchKey{name: name})
	for n := range min(len(name), MaxName) + 1 {
		if t.signals.prefixes[n] > 0 {
			tell(watchKey{name[:n], true})
		}
	}
}
