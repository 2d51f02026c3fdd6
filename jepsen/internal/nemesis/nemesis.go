// Package nemesis draws faults from a seed and injects them into a rig.
package nemesis

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/quorlock/quorlock/jepsen/internal/history"
	"github.com/quorlock/quorlock/jepsen/internal/rig"
)

const (
	ms = time.Millisecond
	// mixedPercent of faults have a second one beside them.
	mixedPercent = 40
	// leaderWait is how long a fault that aims at the leader waits for one.
	leaderWait = 5 * time.Second
)

// episode is the faults that strike together.
type episode struct {
	faults []fault
	seed   uint64
}

// plan deals episodes from a shuffled deck, so that every fault comes up before any comes up again.
type plan struct {
	*rand.Rand
	faults, deck []fault
}

func newPlan(seed uint64, names []string) *plan {
	faults := slices.DeleteFunc(slices.Clone(catalogue), func(f fault) bool { return !slices.Contains(names, f.name) })
	return &plan{Rand: rand.New(rand.NewPCG(seed, 0)), faults: faults}
}

func (p *plan) next() episode {
	if len(p.deck) == 0 {
		p.deck = shuffled(p.Rand, p.faults)
	}
	first := p.deck[0]
	e := episode{faults: []fault{first}, seed: p.Uint64()}
	p.deck = p.deck[1:]
	if i := slices.IndexFunc(p.deck, first.mixesWith); i >= 0 && p.IntN(100) < mixedPercent {
		e.faults = append(e.faults, p.deck[i])
		p.deck = slices.Delete(p.deck, i, i+1)
	}
	return e
}

// Run starts episodes for as long as the run lasts, and calls onFault as each
// fault ends. It leaves every node running, or says why it could not.
func Run(ctx context.Context, r *rig.Rig, onFault func(history.Fault)) error {
	run, began := r.Run(), r.Clock.Now()
	calm := rand.New(rand.NewPCG(run.Seed, 1))
	for p := newPlan(run.Seed, run.Faults); ; {
		if !rig.Sleep(ctx, between(calm, 400*ms, 1200*ms)) {
			return nil
		}
		// A full disk can stop its node after the fault has given up on that.
		err := rig.Each(r.Nodes(), func(n *rig.Node) error { return n.Start(ctx) })
		old := len(released(r.Nodes()))
		var e episode
		switch elapsed := r.Clock.Now() - began; {
		case ctx.Err() != nil:
			return nil
		case err != nil:
			return err
		case upgradeDue(run, elapsed, old):
			e = episode{faults: []fault{upgrade}, seed: run.Seed}
		case elapsed >= run.Duration:
			return nil
		default:
			e = p.next()
			e.faults = slices.DeleteFunc(e.faults, func(f fault) bool { return f.unreleased && old > 0 })
		}
		err = rig.Each(e.faults, func(f fault) error {
			s := &faultScope{Rig: r, Rand: rand.New(rand.NewPCG(e.seed, uint64(f.family))), ctx: ctx}
			if f.name != e.faults[0].name {
				s.sleep(0, 500*ms)
			}
			return s.inject(f, onFault)
		})
		// Two losses of data must never overlap: no cluster can be expected to survive that.
		if err == nil && slices.ContainsFunc(e.faults, func(f fault) bool { return f.family == membership }) {
			err = r.AwaitAllVoters(ctx)
		}
		if err != nil && ctx.Err() == nil {
			return err
		}
	}
}

// faultScope is what one fault works with.
type faultScope struct {
	*rig.Rig
	*rand.Rand
	ctx   context.Context
	notes []string
	err   error // the cluster failed to do what it must, and the run cannot go on
}

// inject runs a fault, and records it.
func (s *faultScope) inject(f fault, onFault func(history.Fault)) error {
	record := history.Fault{Name: f.name, Start: s.Clock.Now()}
	record.Effective = f.inject(s)
	record.End, record.Detail = s.Clock.Now(), strings.Join(s.notes, "; ")
	s.Record(history.Entry{Fault: &record})
	onFault(record)
	return s.err
}

// newName names a process that the fault starts. Faults that run together use different kinds.
func (s *faultScope) newName(kind string) string {
	return fmt.Sprintf("%s-%d", kind, s.Clock.Now().Milliseconds())
}

func (s *faultScope) note(format string, args ...any) {
	s.notes = append(s.notes, fmt.Sprintf(format, args...))
}

func (s *faultScope) must(err error) bool {
	s.err = errors.Join(s.err, err)
	return err == nil
}

func (s *faultScope) sleep(least, most time.Duration) { rig.Sleep(s.ctx, between(s.Rand, least, most)) }

// letLast waits with a fault in place: sometimes less than any time-out, sometimes more than a session.
func (s *faultScope) letLast() { s.sleep(300*ms, 2500*ms) }

// leader returns the leader, or any node if another fault has left none.
func (s *faultScope) leader() *rig.Node {
	leader, err := s.Leader(s.ctx, leaderWait)
	if err != nil {
		s.note("%v", err)
		return s.Nodes()[0]
	}
	return leader
}

// anyNode returns the leader as often as not.
func (s *faultScope) anyNode() *rig.Node {
	leader := s.leader()
	if s.IntN(2) == 0 {
		return leader
	}
	return s.others(leader)[0]
}

// others returns the rest of the nodes, shuffled.
func (s *faultScope) others(but ...*rig.Node) []*rig.Node {
	return slices.DeleteFunc(shuffled(s.Rand, s.Nodes()), func(n *rig.Node) bool { return slices.Contains(but, n) })
}

func (s *faultScope) minority() []*rig.Node {
	nodes := s.others()
	return nodes[:(len(nodes)-1)/2]
}

// splitClients returns some of the clients and the rest, neither empty.
func (s *faultScope) splitClients() (some, rest []*rig.Client) {
	clients := shuffled(s.Rand, s.Clients)
	n := 1 + s.IntN(len(clients)-1)
	return clients[:n], clients[n:]
}

func between(r *rand.Rand, least, most time.Duration) time.Duration {
	return least + time.Duration(r.Int64N(int64(most-least)+1))
}

func shuffled[T any](r *rand.Rand, items []T) []T {
	items = slices.Clone(items)
	r.Shuffle(len(items), func(i, j int) { items[i], items[j] = items[j], items[i] })
	return items
}

func names[T fmt.Stringer](items ...T) (names []string) {
	for _, item := range items {
		names = append(names, item.String())
	}
	return names
}
