package locks

import (
	"fmt"
	"slices"
	"strings"
)

// searchBudget bounds the entries that one search looks at. Past it the
// request simply waits: a missed deadlock can time out, a stalled leader cannot.
const searchBudget = 200_000

// search finds the waiters that can never be granted. It first marks all of them
// as stuck. It then unmarks each that could be granted if all owners that are not
// stuck released their holds. What is left is a deadlock, and not merely a cycle
// through a semaphore that someone else will free.
type search struct {
	origin  *owner
	budget  int
	words   []*word // all that the new claim waits for, however indirectly
	seen    map[*word]bool
	blocked map[*owner]int   // how many of an owner's waiters are stuck
	stuck   map[*claim]cause // the waiters on words, until they can go on
	clear   map[*entry]bool  // the names that no longer hold up a waiter on several
}

// cause is why a waiter is stuck.
type cause struct {
	word *word
	by   *claim // a holder of word, or a waiter ahead
}

// findCycle describes the deadlock that the newly queued claim closes, or returns "".
func findCycle(c *claim) string {
	// Nobody waits for an owner that has nothing else on a contended word.
	if c.owner == nil || !slices.ContainsFunc(c.owner.claims, func(x *claim) bool { return x != c && x.contended() }) {
		return ""
	}
	s := search{
		origin: c.owner, budget: searchBudget, seen: make(map[*word]bool),
		blocked: make(map[*owner]int), stuck: make(map[*claim]cause), clear: make(map[*entry]bool),
	}
	s.gather(c)
	for progress := true; progress; {
		progress = false
		for _, w := range slices.Backward(s.words) { // the far ends first, so that a chain takes one pass
			progress = s.reduce(w) || progress
		}
		if s.budget < 0 || !s.isStuck(c) {
			return ""
		}
	}
	return s.explain(c)
}

func (c *claim) contended() bool {
	return slices.ContainsFunc(c.entries, func(e entry) bool { return e.word.queue != nil })
}

// gather collects the words, owners and waiters that decide whether c can be granted.
func (s *search) gather(c *claim) {
	s.addWords(c)
	for i := 0; i < len(s.words); i++ {
		w := s.words[i]
		for e := w.holders.head; e != nil && s.spend(1); e = e.next {
			s.addOwner(e.claim.owner)
		}
		for e := w.queue.head; e != nil && s.spend(1); e = e.next {
			if !s.isStuck(e.claim) {
				s.stuck[e.claim] = cause{}
				s.addWords(e.claim)
				s.addOwner(e.claim.owner)
			}
		}
	}
}

func (s *search) addWords(waiter *claim) {
	for i := range waiter.entries {
		if w := waiter.entries[i].word; !s.seen[w] {
			s.seen[w] = true
			s.words = append(s.words, w)
		}
	}
}

func (s *search) addOwner(o *owner) {
	if _, seen := s.blocked[o]; seen || o == nil || !s.spend(len(o.claims)) {
		return
	}
	s.blocked[o] = 0
	for _, c := range o.claims {
		if c.state == claimWaiting {
			s.blocked[o]++
			s.addWords(c)
		}
	}
}

func (s *search) spend(n int) bool {
	s.budget -= n
	return s.budget >= 0
}

func (s *search) isStuck(c *claim) bool {
	_, stuck := s.stuck[c]
	return stuck
}

// stuckPermits is the permits of a word that will never come back.
type stuckPermits struct {
	weight uint64
	by     *claim // one that has some, if possible the origin's
}

// add counts a holder, or a waiter that will become one.
func (s *search) add(h *stuckPermits, c *claim) {
	if s.blocked[c.owner] > 0 {
		h.weight += c.weight
		if h.by == nil || c.owner == s.origin {
			h.by = c
		}
	}
}

// held returns the stuck permits of w's holders, but for the one with the given token.
func (s *search) held(w *word, except Token) (h stuckPermits) {
	for e := w.holders.head; e != nil && s.spend(1); e = e.next {
		if e.claim.token != except {
			s.add(&h, e.claim)
		}
	}
	return h
}

// reduce goes down w's queue once, and reports whether it unmarked any waiter.
func (s *search) reduce(w *word) (progress bool) {
	held := s.held(w, 0)
	ahead := held
	var barrier *claim // the first waiter that is stuck
	for e := w.queue.head; e != nil && s.spend(1); e = e.next {
		c, taken := e.claim, ahead
		if c.upgrades != 0 {
			taken = s.held(w, c.upgrades)
		} else if c.flags.Has(Pass) {
			taken = held
		}
		switch {
		case !s.isStuck(c) || s.clear[e]:
		case taken.weight+c.weight > w.capacity():
			s.stuck[c] = cause{w, taken.by}
		case barrier != nil && !c.flags.Has(Pass):
			s.stuck[c] = cause{w, barrier}
		default:
			s.pass(e)
			progress = true
		}
		if !s.isStuck(c) {
			s.add(&ahead, c)
		} else if barrier == nil {
			barrier = c
		}
	}
	return progress
}

// pass notes that e's word will let it through.
func (s *search) pass(e *entry) {
	c := e.claim
	if len(c.entries) > 1 {
		s.clear[e] = true
		for i := range c.entries {
			if !s.spend(1) || !s.clear[&c.entries[i]] {
				return
			}
		}
	}
	delete(s.stuck, c)
	if c.owner != nil {
		s.blocked[c.owner]--
	}
}

// explain follows the causes from c until they form a cycle.
func (s *search) explain(c *claim) string {
	var steps []string
	for told := make(map[*claim]bool); !told[c]; {
		told[c] = true
		why, how := s.stuck[c], "held by"
		if why.by.state == claimWaiting {
			how = "behind"
		}
		steps = append(steps, fmt.Sprintf("%s waits for %q, %s %s", who(c), why.word.name, how, who(why.by)))
		c = why.by
		if s.isStuck(c) {
			continue
		}
		if c.owner == s.origin {
			break
		}
		c = c.owner.claims[slices.IndexFunc(c.owner.claims, s.isStuck)]
	}
	return strings.Join(steps, "; ")
}

func who(c *claim) string {
	switch {
	case c.label != "":
		return fmt.Sprintf("%q", c.label)
	case c.owner != nil:
		return fmt.Sprintf("owner %d of session %d", c.owner.id, c.session.id)
	default:
		return fmt.Sprintf("session %d", c.session.id)
	}
}
