package locks

import "slices"

// watchKey is a name, or with prefix set all names that begin with it.
type watchKey struct {
	name   string
	prefix bool
}

// watch subscribes a listener to grants and releases. Events are drawn from
// batches, so they are committed facts, and a fast hold that came and went
// between two batches makes none.
func (t *Table) watch(s *Session, req *Request) Result {
	if t.signals.count >= t.limits.Subscriptions {
		return Result{Status: Full, Timing: AtOnce, Detail: "too many subscriptions"}
	}
	key := watchKey{req.Label, req.Flags.Has(Prefix)}
	if l := s.listener(req.Listener); !slices.Contains(l.watches, key) {
		if t.signals.watches == nil {
			t.signals.watches = make(map[watchKey][]*listener)
		}
		l.watches = append(l.watches, key)
		t.signals.watches[key] = append(t.signals.watches[key], l)
		t.signals.count++
	}
	return Result{}
}

func (t *Table) announceReleases(deleted []Key) {
	for _, key := range deleted {
		if key.Kind == KindHold {
			t.announce(Released, key.Name, Token(key.N), "")
		}
	}
}

func (t *Table) announceGrant(c *claim) {
	if c.state == claimHeld {
		for i := range c.entries {
			t.announce(Acquired, c.entries[i].word.name, c.token, c.label)
		}
	}
}

func (t *Table) announce(what Status, name string, token Token, label string) {
	if len(t.signals.watches) == 0 {
		return
	}
	event := Result{Status: what, Names: []string{name}, Version: token, Data: label}
	tell := func(key watchKey) {
		for _, l := range t.signals.watches[key] {
			t.offer(l, event)
		}
	}
	tell(watchKey{name: name})
	for n := range len(name) + 1 {
		tell(watchKey{name[:n], true})
	}
}
