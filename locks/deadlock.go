package locks

import (
	"fmt"
	"strings"
)

// searchBudget bounds the entries that one search looks at. Past it the
// request simply waits: a missed deadlock can time out, a stalled leader cannot.
const searchBudget = 200_000

// search asks which waiters can never be granted while one owner is blocked.
// It assumes that every other holder releases as soon as it is not waiting
// itself, so what it finds is a deadlock and not merely a cycle through a
// semaphore that someone else will free.
type search struct {
	origin *owner
	budget int
	causes map[*claim]*cause // nil for a waiter that can go on, or is being looked at
}

// cause is why a waiter is stuck.
type cause struct {
	word *word
	by   *claim // a holder of word, or a waiter ahead
	then *claim // the stuck waiter that keeps by there; nil if by is the origin's
}

// findCycle describes the deadlock that the newly queued claim closes, or returns "".
func findCycle(c *claim) string {
	if c.owner == nil || len(c.owner.claims) == 1 {
		return "" // nobody waits for an owner that has nothing else
	}
	s := search{origin: c.owner, budget: searchBudget, causes: make(map[*claim]*cause)}
	if !s.stuck(c) {
		return ""
	}
	var steps []string
	for c != nil {
		why := s.causes[c]
		how := "held by"
		if why.by.state == claimWaiting {
			how = "behind"
		}
		steps = append(steps, fmt.Sprintf("%s waits for %q, %s %s", who(c), why.word.name, how, who(why.by)))
		c = why.then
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

func (s *search) stuck(c *claim) bool {
	why, seen := s.causes[c]
	if !seen {
		s.causes[c] = nil
		for i := 0; i < len(c.entries) && why == nil; i++ {
			why = s.blocked(&c.entries[i])
		}
		s.causes[c] = why
	}
	return why != nil
}

// blocked adds up the permits on e's word that will never come back.
func (s *search) blocked(e *entry) *cause {
	c, w := e.claim, e.word
	need := c.weight
	crowds := func(other *claim) *cause {
		if then, stays := s.stays(other); stays {
			if need += other.weight; need > w.capacity() {
				return &cause{w, other, then}
			}
		}
		return nil
	}
	for h := w.holders.head; h != nil && s.spend(); h = h.next {
		if h.claim.token != c.upgrades {
			if why := crowds(h.claim); why != nil {
				return why
			}
		}
	}
	for a := e.prev; a != nil && !c.flags.Has(Pass) && s.spend(); a = a.prev {
		if s.stuck(a.claim) {
			return &cause{w, a.claim, a.claim}
		}
		if why := crowds(a.claim); why != nil {
			return why
		}
	}
	return nil
}

// stays reports whether c, once held, would never be released.
func (s *search) stays(c *claim) (because *claim, stays bool) {
	if c.owner == nil || c.owner == s.origin {
		return nil, c.owner != nil
	}
	for _, other := range c.owner.claims {
		if s.spend() && other.state == claimWaiting && s.stuck(other) {
			return other, true
		}
	}
	return nil, false
}

func (s *search) spend() bool {
	s.budget--
	return s.budget > 0
}
