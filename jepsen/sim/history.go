package sim

import (
	"errors"
	"time"

	"github.com/quorlock/quorlock/fsm"
	"github.com/quorlock/quorlock/locks"
)

// history is what the checkers know: all that clients were told, and the log
// from the moment that each entry was first known to have committed.
type history struct {
	committed *fsm.State
	summaries []fsm.Summary // after each entry

	claims       []*hold               // granted or not, until some time after they have settled
	holds        []*hold               // in the order of their grants
	tokens       map[locks.Token]*hold // the last use of each
	highestToken locks.Token
	lastCached   map[string]*hold
	lastRecall   map[string]time.Duration

	attacked  map[locks.Token]bool          // by a Break, whether or not that committed
	broken    map[locks.Token]time.Duration // by one that did
	lastBreak map[string]time.Duration

	validations []*validation
	endedAt     map[locks.Token]time.Duration // when the end of a hold committed

	additions     []*addition
	numbers       map[uint64]bool
	highestNumber uint64
	writes        []*write
	writesIn      map[*entry]*write
	highestWrite  int
}

func newHistory() history {
	return history{
		committed: fsm.New(), tokens: make(map[locks.Token]*hold), attacked: make(map[locks.Token]bool),
		broken: make(map[locks.Token]time.Duration), lastBreak: make(map[string]time.Duration),
		numbers: make(map[uint64]bool), writesIn: make(map[*entry]*write), endedAt: make(map[locks.Token]time.Duration),
		lastCached: make(map[string]*hold), lastRecall: make(map[string]time.Duration),
	}
}

// chosen takes each entry that a node applies.
func (w *world) chosen(index int, e *entry) {
	h := &w.history
	if index <= len(h.summaries) {
		return
	}
	if e.batch != nil {
		if err := h.committed.Apply(e.batch); err == nil {
			w.accepted(e)
		} else if !errors.Is(err, fsm.ErrRefused) {
			w.violate("", w.now, "entry %d cannot be applied: %v", index, err)
		}
	}
	h.summaries = append(h.summaries, h.committed.Summary())
}

func (w *world) accepted(e *entry) {
	h := &w.history
	if w.trace != nil {
		w.log(wire, "batch %v commits", h.committed.Summary().Position)
	}
	for _, b := range e.breaks {
		w.tally[breaks]++
		h.broken[b.token] = b.at
	}
	for _, token := range e.ended {
		h.endedAt[token] = w.now
	}
	if write := h.writesIn[e]; write != nil {
		write.committed = true
	}
	for _, c := range w.clients {
		for _, held := range c.holds {
			w.checkKept(held)
		}
	}
}

func (w *world) checkReplica(n *node) {
	if got, want := n.state.Summary(), w.history.summaries[n.applied-1]; got != want {
		w.violate("", w.now, "replicas differ after entry %d: %s has %+v, not %+v", n.applied, n.name, got, want)
	}
}
