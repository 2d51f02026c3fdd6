package fsm

import (
	"sync"

	"github.com/google/btree"

	"github.com/quorlock/quorlock/locks"
)

// State is one node's copy of the committed records. Apply and Restore must
// not run at the same time as each other; everything else may.
type State struct {
	mu   sync.RWMutex
	live View
}

// New returns the state of a cluster that has committed nothing.
func New() *State { return &State{live: emptyView()} }

func emptyView() View { return View{tree: btree.NewG(32, less)} }

// Apply applies an encoded batch. After any error but [ErrRefused] this copy
// has fallen behind for good, and must not be used.
func (s *State) Apply(batch []byte) error {
	p, err := parse(batch)
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if !p.follows(s.live.Position) {
		return ErrRefused
	}
	for _, it := range p.deleted {
		if old, ok := s.live.tree.Delete(it); ok {
			s.live.account(old, -1)
		}
	}
	for _, it := range p.put {
		s.live.put(it)
	}
	s.live.Head = p.head
	return nil
}

// View returns the state as it is now. That takes constant time: the two
// share their tree, and later batches copy the nodes that they change.
func (s *State) View() *View {
	s.mu.Lock()
	defer s.mu.Unlock()
	v := s.live
	v.tree = s.live.tree.Clone()
	return &v
}

// Summary returns the head and totals without making a view.
func (s *State) Summary() Summary {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.live.Summary
}

// Verdict is what one copy of the state knows of a token.
type Verdict uint8

// The verdicts.
const (
	TooNew  Verdict = iota // it may have been granted since
	Held                   // its hold was there as of the last batch
	NotHeld                // its hold has ended, or was never on this name
)

// Check looks up a hold. It compares no deadline: the leader logs expiries.
func (s *State) Check(name string, token locks.Token) Verdict {
	s.mu.RLock()
	defer s.mu.RUnlock()
	switch {
	case s.live.tree.Has(probe(locks.Key{Kind: locks.KindHold, Name: name, N: uint64(token)})):
		return Held
	case token > s.live.Counter.Last:
		return TooNew
	default:
		return NotHeld
	}
}

// CheckStale is Check for a reader that last had a read point in the given
// epoch. A new epoch starts its counter above the tokens that the old leader
// gave out and never committed, and their holders believe in them until the
// fence lifts. So only a read point of the state's own epoch, which waits for
// that, shows that a missing token is not held.
func (s *State) CheckStale(name string, token locks.Token, confirmed Epoch) Verdict {
	verdict := s.Check(name, token)
	if verdict == NotHeld && s.Summary().Position.Epoch != confirmed { // read second, because it only rises
		return TooNew
	}
	return verdict
}
