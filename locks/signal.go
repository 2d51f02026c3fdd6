package locks

import (
	"container/list"
	"strings"
)

// maxSignal bounds a signal's payload.
const maxSignal = 64 << 10

// subscription is a dotted pattern, in which "*" stands for one part and a
// final ">" for one or more, and an optional queue group.
type subscription struct{ pattern, group string }

// patternNode is a trie of patterns, one part to a level.
type patternNode struct {
	next   index[string, *patternNode]
	groups list.List                // of *group, oldest first
	byName map[string]*list.Element // in groups
}

// group is the listeners of one subscription. A named group gets one copy of
// a signal, its members taking turns.
type group struct {
	name    string
	members list.List // of *listener; the front one's turn is next
}

func validPattern(pattern string) bool {
	parts := strings.Split(pattern, ".")
	for i, part := range parts {
		if strings.ContainsAny(part, "*>") && part != "*" && (part != ">" || i != len(parts)-1) {
			return false
		}
	}
	return true
}

func literalPrefix(pattern string) string {
	if i := strings.IndexAny(pattern, "*>"); i >= 0 {
		return pattern[:i]
	}
	return pattern
}

func (t *Table) listen(s *Session, req *Request) Result {
	sub := subscription{req.Names[0], req.Label}
	if !validPattern(sub.pattern) {
		return Result{
			Status: Invalid, Timing: AtOnce, Detail: `"*" must be a whole part of a pattern, and ">" the whole last one`,
		}
	}
	if l := s.listeners.get(req.Listener); l != nil && l.patterns[sub] != nil {
		return Result{Timing: AtOnce}
	}
	if t.signals.count >= t.limits.Subscriptions {
		return Result{Status: Full, Timing: AtOnce, Detail: "too many subscriptions"}
	}
	l := s.listener(req.Listener)
	l.patterns[sub] = t.signals.patterns.add(sub, l)
	t.signals.count++
	return Result{Timing: AtOnce}
}

func (t *Table) unlisten(s *Session, req *Request) Result {
	l := s.listeners.get(req.Listener)
	if l == nil {
		return Result{Timing: AtOnce}
	}
	if len(req.Names) > 0 {
		if sub := (subscription{req.Names[0], req.Label}); l.patterns[sub] != nil {
			t.unsubscribe(l, sub)
		}
	}
	if len(req.Names) == 0 || len(l.patterns)+len(l.watches) == 0 {
		t.closeListener(l)
	}
	return Result{Timing: AtOnce}
}

func (t *Table) unsubscribe(l *listener, sub subscription) {
	t.signals.patterns.remove(sub, l.patterns[sub])
	delete(l.patterns, sub)
	t.signals.count--
}

// emit sends a signal, and answers with the number of copies that went out.
func (t *Table) emit(req *Request) Result {
	switch {
	case strings.ContainsAny(req.Names[0], "*>"):
		return Result{Status: Invalid, Timing: AtOnce, Detail: `a channel may contain neither "*" nor ">"`}
	case len(req.Data) > maxSignal:
		return Result{Status: Invalid, Timing: AtOnce, Detail: "a signal's payload is over 64 KiB"}
	}
	t.signals.sent++
	signal := Result{Status: Signal, Timing: AtOnce, Names: req.Names, Data: req.Data}
	var copies uint64
	t.signals.patterns.match(strings.Split(req.Names[0], "."), func(g *group) {
		if g.name == "" {
			copies += t.offerAll(&g.members, signal)
		} else if t.offer(g.pick(), signal) {
			copies++
		}
	})
	return Result{Timing: AtOnce, Number: copies}
}

// pick returns the next member that has room, or the next of all if none has.
func (g *group) pick() *listener {
	var l *listener
	for range g.members.Len() + 1 {
		l = g.members.Front().Value.(*listener)
		g.members.MoveToBack(g.members.Front())
		if !l.congested() {
			break
		}
	}
	return l
}

func (n *patternNode) match(parts []string, visit func(*group)) {
	switch {
	case n == nil:
	case len(parts) == 0:
		for e := n.groups.Front(); e != nil; e = e.Next() {
			visit(e.Value.(*group))
		}
	default:
		n.next.get(parts[0]).match(parts[1:], visit)
		n.next.get("*").match(parts[1:], visit)
		n.next.get(">").match(nil, visit)
	}
}

// add subscribes l, and returns its place among the members.
func (n *patternNode) add(sub subscription, l *listener) *list.Element {
	for part := range strings.SplitSeq(sub.pattern, ".") {
		if n.next.get(part) == nil {
			n.next.put(part, new(patternNode))
		}
		n = n.next.get(part)
	}
	if n.byName == nil {
		n.byName = make(map[string]*list.Element)
	}
	if n.byName[sub.group] == nil {
		n.byName[sub.group] = n.groups.PushBack(&group{name: sub.group})
	}
	return n.byName[sub.group].Value.(*group).members.PushBack(l)
}

// remove undoes add, and prunes the nodes that this leaves empty.
func (n *patternNode) remove(sub subscription, member *list.Element) {
	part, rest, more := strings.Cut(sub.pattern, ".")
	child := n.next.get(part)
	if more {
		child.remove(subscription{rest, sub.group}, member)
	} else {
		g := child.byName[sub.group].Value.(*group)
		g.members.Remove(member)
		if g.members.Len() == 0 {
			child.groups.Remove(child.byName[g.name])
			delete(child.byName, g.name)
		}
	}
	if child.next.len()+len(child.byName) == 0 {
		n.next.delete(part)
	}
}

// Subscription counts the listeners of one pattern and group.
type Subscription struct {
	Pattern, Group string
	Listeners      int
}

func (n *patternNode) list(prefix string, to []Subscription) []Subscription {
	for part, child := range n.next.m {
		for name, e := range child.byName {
			to = append(to, Subscription{prefix + part, name, e.Value.(*group).members.Len()})
		}
		to = child.list(prefix+part+".", to)
	}
	return to
}
