package locks

import (
	"maps"
	"regexp"
	"slices"
	"strings"
)

type twinListener struct {
	session SessionID
	id      RequestID
}

// twinSub is a pattern and group, or else a watch.
type twinSub struct {
	twinListener
	pattern, group string
	watch          string
	prefix         bool
}

// twinDebt is what a listener has yet to be told that it missed.
type twinMissed struct {
	missed uint64
	retry  Time
}

func twinSubOf(s SessionID, req Request) twinSub {
	if req.Op == OpWatch {
		return twinSub{twinListener: twinListener{s, req.Listener}, watch: req.Label, prefix: req.Flags.Has(Prefix)}
	}
	return twinSub{twinListener: twinListener{s, req.Listener}, pattern: req.Names[0], group: req.Label}
}

var wellFormed = regexp.MustCompile(`^((\*|[^*>.]*)\.)*(\*|>|[^*>.]*)$`)

func (m *twin) subscribe(s SessionID, req Request) Result {
	switch sub := twinSubOf(s, req); {
	case !wellFormed.MatchString(sub.pattern):
		return Result{Status: Invalid, Timing: AtOnce}
	case slices.Contains(m.subs, sub):
	case len(m.subs) >= m.limits.Subscriptions:
		return Result{Status: Full, Timing: AtOnce}
	default:
		m.subs = append(m.subs, sub)
	}
	if req.Op == OpWatch {
		return Result{}
	}
	return Result{Timing: AtOnce}
}

func (m *twin) unsubscribe(match func(twinSub) bool) {
	m.subs = slices.DeleteFunc(m.subs, match)
	maps.DeleteFunc(m.deaf, func(l twinListener, _ *twinMissed) bool {
		return !slices.ContainsFunc(m.subs, func(sub twinSub) bool { return sub.twinListener == l })
	})
}

func matches(pattern, channel string) bool {
	expr := strings.NewReplacer(".", `\.`, "*", `[^.]*`, ">", `.*`).Replace(pattern)
	return regexp.MustCompile("^" + expr + "$").MatchString(channel)
}

func (m *twin) emit(req Request) Result {
	if strings.ContainsAny(req.Names[0], "*>") {
		return Result{Status: Invalid, Timing: AtOnce}
	}
	var copies uint64
	served := map[twinSub]bool{}
	for _, sub := range slices.Clone(m.subs) {
		audience := twinSub{twinListener: sub.twinListener}
		if sub.group != "" {
			audience = twinSub{pattern: sub.pattern, group: sub.group}
		}
		if served[audience] || !matches(sub.pattern, req.Names[0]) {
			continue
		}
		served[audience] = true
		if sub.group != "" {
			sub = m.takeTurn(sub)
		}
		copies += m.offer(sub.twinListener, Result{Status: Signal, Timing: AtOnce, Names: req.Names, Data: req.Data})
	}
	return Result{Timing: AtOnce, Number: copies}
}

// takeTurn sends to the back the group's members up to the first with room, or
// only its first if none has any, and returns the last that it sent.
func (m *twin) takeTurn(of twinSub) twinSub {
	members := slices.DeleteFunc(slices.Clone(m.subs), func(sub twinSub) bool {
		return sub.pattern != of.pattern || sub.group != of.group
	})
	turn := max(slices.IndexFunc(members, func(sub twinSub) bool { return !m.links[sub.session].congested }), 0)
	passed := members[:turn+1]
	m.subs = append(slices.DeleteFunc(m.subs, func(sub twinSub) bool { return slices.Contains(passed, sub) }), passed...)
	return members[turn]
}

func (m *twin) offer(l twinListener, r Result) (copies uint64) {
	if m.deaf[l] == nil {
		m.deaf[l] = &twinMissed{retry: Forever}
	}
	behind := m.deaf[l]
	if m.links[l.session].congested {
		behind.missed, behind.retry = behind.missed+1, min(behind.retry, m.after(missedRetry))
		return 0
	}
	r.ID, r.Number, behind.missed = l.id, behind.missed, 0
	m.tell(l.session, r)
	return 1
}

func (m *twin) remind(l twinListener) {
	behind := m.deaf[l]
	behind.retry = Forever
	switch {
	case behind.missed == 0:
	case m.links[l.session].congested:
		behind.retry = m.after(missedRetry)
	case slices.ContainsFunc(m.subs, func(sub twinSub) bool { return sub.twinListener == l && sub.pattern == "" }):
		m.offer(l, Result{Status: Missed})
	default:
		m.offer(l, Result{Status: Missed, Timing: AtOnce})
	}
}

// announce tells watchers how the holds of two cuts differ.
func (m *twin) announce(before, after map[Key]Record) {
	tell := func(key Key, r Result) {
		r.Names, r.Version = []string{key.Name}, Token(key.N)
		told := map[twinListener]bool{}
		for _, sub := range m.subs {
			if !told[sub.twinListener] && (sub.watch == key.Name || (sub.prefix && strings.HasPrefix(key.Name, sub.watch))) {
				told[sub.twinListener] = true
				m.offer(sub.twinListener, r)
			}
		}
	}
	for key := range before {
		if key.Kind == KindHold && after[key] == nil {
			tell(key, Result{Status: Released})
		}
	}
	for key, record := range after {
		if key.Kind != KindHold {
			continue
		}
		if label := record.(*ClaimRecord).Label; before[key] == nil || before[key].(*ClaimRecord).Label != label {
			tell(key, Result{Status: Acquired, Data: label})
		}
	}
}
