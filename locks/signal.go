package locks

import (
	"slices"
	"strings"
)

// maxSignal bounds a signal's payload.
const maxSignal = 64 << 10

// subscription is a dotted pattern, in which "*" stands for one part and a
// final ">" for one or more, and an optional queue group.
type subscription struct{ pattern, group string }

// patternNode is a trie of patterns, one part to a level.
type patternNode struct {
	next   map[string]*patternNode
	groups []*group
}

// group is the listeners of one subscription. A named group gets one copy of
// a signal, its members taking turns.
type group struct {
	name    string
	members []*listener
	turn    int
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
		return Result{Status: Invalid, Timing: AtOnce, Detail: `"*" must be a whole part of a pattern, and ">" the whole last one`}
	}
	if t.signals.count >= t.limits.Subscriptions {
		return Result{Status: Full, Timing: AtOnce, Detail: "too many subscriptions"}
	}
	if l := s.listener(req.Listener); !slices.Contains(l.patterns, sub) {
		l.patterns = append(l.patterns, sub)
		t.signals.patterns.add(sub, l)
		t.signals.count++
	}
	return Result{Timing: AtOnce}
}

func (t *Table) unlisten(s *Session, req *Request) Result {
	l := s.listeners[req.Listener]
	if l == nil {
		return Result{Timing: AtOnce}
	}
	if len(req.Names) > 0 {
		if sub := (subscription{req.Names[0], req.Label}); slices.Contains(l.patterns, sub) {
			l.patterns = without(l.patterns, sub)
			t.signals.patterns.remove(sub, l)
			t.signals.count--
		}
	}
	if len(req.Names) == 0 || len(l.patterns)+len(l.watches) == 0 {
		t.closeListener(l)
	}
	return Result{Timing: AtOnce}
}

// emit sends a signal, and answers with the number of copies that went out.
func (t *Table) emit(req *Request) Result {
	switch {
	case strings.ContainsAny(req.Names[0], "*>"):
		return Result{Status: Invalid, Timing: AtOnce, Detail: `a channel may contain neither "*" nor ">"`}
	case len(req.Data) > maxSignal:
		return Result{Status: Invalid, Timing: AtOnce, Detail: "a signal's payload is over 64 KiB"}
	}
	t.signals.emitted++
	signal := Result{Status: Signal, Timing: AtOnce, Names: req.Names, Data: req.Data}
	var copies uint64
	t.signals.patterns.match(strings.Split(req.Names[0], "."), func(g *group) {
		if g.name != "" {
			if t.offer(g.pick(), signal) {
				copies++
			}
			return
		}
		for _, l := range g.members {
			if l.lastCopy != t.signals.emitted && t.offer(l, signal) {
				copies++
			}
			l.lastCopy = t.signals.emitted
		}
	})
	return Result{Timing: AtOnce, Number: copies}
}

// pick returns the next member that has room, or the next of all if none has.
func (g *group) pick() *listener {
	var l *listener
	for range len(g.members) + 1 {
		l = g.members[g.turn%len(g.members)]
		if g.turn++; !l.session.sink.Congested() {
			break
		}
	}
	return l
}

func (n *patternNode) match(parts []string, visit func(*group)) {
	switch {
	case n == nil:
	case len(parts) == 0:
		for _, g := range n.groups {
			visit(g)
		}
	default:
		n.next[parts[0]].match(parts[1:], visit)
		n.next["*"].match(parts[1:], visit)
		n.next[">"].match(nil, visit)
	}
}

func (n *patternNode) add(sub subscription, l *listener) {
	for part := range strings.SplitSeq(sub.pattern, ".") {
		if n.next == nil {
			n.next = make(map[string]*patternNode)
		}
		if n.next[part] == nil {
			n.next[part] = new(patternNode)
		}
		n = n.next[part]
	}
	if n.group(sub.group) == nil {
		n.groups = append(n.groups, &group{name: sub.group})
	}
	g := n.group(sub.group)
	g.members = append(g.members, l)
}

func (n *patternNode) group(name string) *group {
	for _, g := range n.groups {
		if g.name == name {
			return g
		}
	}
	return nil
}

// remove undoes add, and prunes the nodes that this leaves empty.
func (n *patternNode) remove(sub subscription, l *listener) {
	part, rest, more := strings.Cut(sub.pattern, ".")
	child := n.next[part]
	if more {
		child.remove(subscription{rest, sub.group}, l)
	} else {
		g := child.group(sub.group)
		if g.members = without(g.members, l); len(g.members) == 0 {
			child.groups = without(child.groups, g)
		}
	}
	if len(child.next)+len(child.groups) == 0 {
		delete(n.next, part)
	}
}

// Subscription counts the listeners of one pattern and group.
type Subscription struct {
	Pattern, Group string
	Listeners      int
}

func (n *patternNode) list(prefix string, to []Subscription) []Subscription {
	for part, child := range n.next {
		for _, g := range child.groups {
			to = append(to, Subscription{prefix + part, g.name, len(g.members)})
		}
		to = child.list(prefix+part+".", to)
	}
	return to
}
