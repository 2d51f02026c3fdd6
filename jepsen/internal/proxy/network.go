// Package proxy stands on every link of a test cluster, so that links can be
// cut, slowed and broken without root.
package proxy

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// Effect is what a rule does to traffic.
type Effect uint8

const (
	// Cut loses datagrams. A stream stands still, as TCP's does, and goes on if it is mended in time.
	Cut Effect = iota + 1
	// Delay makes traffic late, by between half of the rule's Delay and all of it.
	Delay
	// DropReplies loses what the accepting end of a stream sends, and then resets the stream.
	DropReplies
	// Distance makes traffic late by the rule's Delay exactly, on top of any other delay.
	Distance
	// Narrow has all the streams from one process to another share the rule's Rate, in turns.
	Narrow
)

// Rule applies an effect to traffic from some processes to others, in that direction only.
type Rule struct {
	From, To []string // nil for everyone
	Effect   Effect
	Delay    time.Duration
	Rate     int // in bytes a second
}

func (r *Rule) covers(from, to string) bool {
	return (r.From == nil || slices.Contains(r.From, from)) && (r.To == nil || slices.Contains(r.To, to))
}

// Between returns the rule for both directions between two sides.
func Between(a, b []string, effect Effect, delay time.Duration) []Rule {
	return []Rule{{From: a, To: b, Effect: effect, Delay: delay}, {From: b, To: a, Effect: effect, Delay: delay}}
}

// Network is a set of proxies and the rules that they follow.
type Network struct {
	ctx   context.Context
	stop  context.CancelFunc
	tasks sync.WaitGroup

	mu         sync.Mutex
	imposed    []*Imposition
	lifted     chan struct{} // closed and replaced when rules are lifted
	streams    map[*stream]struct{}
	udpProxies map[string]*udpProxy    // by the address behind them
	busy       map[direction]time.Time // until when a narrow link has bytes to send
}

type direction struct{ from, to string }

// New returns a network with no proxies.
func New() *Network {
	n := &Network{
		lifted: make(chan struct{}), streams: make(map[*stream]struct{}),
		udpProxies: make(map[string]*udpProxy), busy: make(map[direction]time.Time),
	}
	n.ctx, n.stop = context.WithCancel(context.Background())
	return n
}

// Close ends every proxy and connection.
func (n *Network) Close() {
	n.stop()
	n.tasks.Wait()
}

// Imposition is rules in force.
type Imposition struct {
	network *Network
	rules   []Rule
	hits    atomic.Int64
}

// Impose puts rules in force, beside any others.
func (n *Network) Impose(rules ...Rule) *Imposition {
	i := &Imposition{network: n, rules: rules}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.imposed = append(n.imposed, i)
	return i
}

// Lift ends the rules, and returns how often traffic met them.
func (i *Imposition) Lift() (hits int) {
	n := i.network
	n.mu.Lock()
	defer n.mu.Unlock()
	n.imposed = slices.DeleteFunc(n.imposed, func(other *Imposition) bool { return other == i })
	close(n.lifted)
	n.lifted = make(chan struct{})
	return int(i.hits.Load())
}

// find returns a rule with the given effect on one direction, and a channel
// that is closed when the answer may have become "none".
func (n *Network) find(from, to string, effect Effect) (*Rule, <-chan struct{}) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, i := range n.imposed {
		for k := range i.rules {
			if r := &i.rules[k]; r.Effect == effect && r.covers(from, to) {
				i.hits.Add(1)
				return r, n.lifted
			}
		}
	}
	return nil, nil
}

// Reset breaks every stream of a process, and loses what they had yet to deliver.
func (n *Network) Reset(name string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for s := range n.streams {
		if s.dialler == name || s.acceptor == name {
			s.end()
		}
	}
}
