package cluster

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/quorlock/quorlock/cluster/term"
	"github.com/quorlock/quorlock/fsm"
	"github.com/quorlock/quorlock/locks"
)

// ErrUnavailable means that this node cannot show that its view is current.
var ErrUnavailable = errors.New("unavailable")

// readError is why a node could not catch up.
type readError struct {
	node   string
	reason error
}

func (e *readError) Error() string {
	return fmt.Sprintf("%v: node %s %v", ErrUnavailable, e.node, e.reason)
}
func (e *readError) Unwrap() []error { return []error{ErrUnavailable, e.reason} }

// readPoint is a commit that covers all that the leader had done when it was
// asked for one, fast grants included.
type readPoint = struct {
	Position    fsm.Position
	Index, Term uint64 // of its Raft entry
}

func (l *leader) readPoint(ctx context.Context) (readPoint, error) {
	// Behind the fence, an earlier leader may still be granting. An asker that it
	// would outlast is told at once, after a commit has shown that this node leads.
	if (holdOffError{l.holdOff()}).outlasts(ctx) {
		if err := l.commit(ctx, (*term.Term).Sync, func(*term.Term) {}); err != nil {
			return readPoint{}, err
		}
		return readPoint{}, holdOffError{l.holdOff()}
	}
	if err := l.until(ctx, func() bool { return !l.term.Fenced() }); err != nil {
		return readPoint{}, err
	}
	err := l.commit(ctx, (*term.Term).Sync, func(*term.Term) {})
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.point, err
}

func (s service) ReadPoint(_ bool, p *readPoint) error {
	ctx, cancel := context.WithTimeout(s.node.ctx, s.node.timeouts.read()*9/10-s.node.timeouts.roundTrip()) // so that the reason reaches the asker
	defer cancel()
	return s.node.ownReadPoint(ctx, p)
}

func (n *Node) ownReadPoint(ctx context.Context, p *readPoint) error {
	l, err := n.leading(ctx, 0)
	if err == nil {
		*p, err = l.readPoint(ctx)
	}
	return err
}

// rounds shares read points among concurrent requests. A request joins only a
// round that has not begun, because one that has may predate it.
type rounds struct {
	mu      sync.Mutex
	next    *round
	running bool
	epoch   fsm.Epoch    // of the last read point reached; zero if none has been
	freshAt term.Instant // when its round began: the view is no older
}

type round struct {
	joined   int
	expected int           // if not zero, the round may begin as soon as this many have joined
	full     chan struct{} // closed then
	done     chan struct{}
	err      error
}

// Callers that a round has just answered tend to be straight back. If they are
// a crowd, the next round waits a moment for them: else they split into two
// groups, each of which waits out the other's round.
const (
	crowd     = 8
	maxGather = time.Millisecond
)

// gather is entered and left with rs.mu held.
func (rs *rounds) gather(ctx context.Context, answered int) {
	if answered >= crowd {
		r := rs.open()
		r.expected, r.full = r.joined+answered, make(chan struct{})
		rs.mu.Unlock()
		pause(ctx, maxGather, r.full)
		rs.mu.Lock()
	}
}

// catchUp returns once this node's FSM has everything that was done before
// the call, which stands for so many callers.
func (n *Node) catchUp(ctx context.Context, callers int) error {
	n.rounds.mu.Lock()
	r := n.joinRound(callers)
	n.rounds.mu.Unlock()
	select {
	case <-r.done:
		return r.err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (rs *rounds) open() *round {
	if rs.next == nil {
		rs.next = &round{done: make(chan struct{})}
	}
	return rs.next
}

func (n *Node) joinRound(callers int) *round {
	rs := &n.rounds
	r := rs.open()
	if r.joined += max(callers, 1); r.expected > 0 && r.joined >= r.expected {
		r.expected = 0
		close(r.full)
	}
	if !rs.running {
		rs.running = true
		go n.runRounds()
	}
	return r
}

func (n *Node) runRounds() {
	rs := &n.rounds
	rs.mu.Lock()
	defer rs.mu.Unlock()
	for rs.next != nil && rs.next.joined > 0 {
		r, began := rs.next, n.now()
		rs.next = nil
		rs.mu.Unlock()
		reached, err := n.runRound()
		rs.mu.Lock()
		if r.err = err; err == nil {
			rs.epoch, rs.freshAt = reached.Position.Epoch, began
		}
		close(r.done)
		rs.gather(n.ctx, r.joined)
	}
	rs.next, rs.running = nil, false
}

// freshWithin reports whether the view is known to be no older than allowance,
// and by a read point of which epoch. It renews that knowledge ahead of need,
// so steady requests never wait.
func (n *Node) freshWithin(allowance time.Duration) (confirmed fsm.Epoch, fresh bool) {
	if allowance <= 0 {
		return 0, false
	}
	rs := &n.rounds
	rs.mu.Lock()
	defer rs.mu.Unlock()
	age := time.Duration(n.now() - rs.freshAt)
	if rs.epoch == 0 || age+locks.Drift(age) >= allowance {
		return 0, false
	}
	if age > allowance/2 && !rs.running {
		n.joinRound(1)
	}
	return rs.epoch, true
}

func (n *Node) runRound() (readPoint, error) {
	ctx, cancel := context.WithTimeout(n.ctx, n.timeouts.read())
	defer cancel()
	for reason := error(nil); ; {
		changed := n.leadership.next()
		p, err := n.reachReadPoint(ctx)
		if err == nil {
			return p, nil
		}
		if holdOff := (holdOffError{}); errors.As(err, &holdOff) && holdOff.outlasts(ctx) {
			return p, &readError{n.cfg.ID, err}
		}
		if reason == nil || ctx.Err() == nil { // a try that was cut short says less than one before it
			reason = err
		}
		if !pause(ctx, redialPause, changed) {
			return p, &readError{n.cfg.ID, reason}
		}
	}
}

func (n *Node) reachReadPoint(ctx context.Context) (p readPoint, err error) {
	leader := n.currentReign().leader
	switch leader {
	case "":
		return p, errors.New("knows of no leader")
	case n.id:
		if err := n.ownReadPoint(ctx, &p); err != nil {
			return p, readPointFailure("cannot read", err)
		}
		return p, nil
	}
	if p, err = call[readPoint](ctx, n, leader, "ReadPoint", true); err != nil {
		return p, readPointFailure("has no answer from leader "+nameOf(leader), err)
	}
	applied := func() bool { return !n.machine.state.Summary().Position.Before(p.Position) }
	if !applied() {
		stored, stop := context.WithCancel(ctx)
		defer stop()
		go func(p readPoint) {
			if n.store.grown.until(stored, func() bool { return n.store.last.Load() >= p.Index }) == nil {
				_ = n.transport.learnCommit(leader, p) // if this fails, the leader's next message does it
			}
		}(p)
	}
	if n.machine.applied.until(ctx, applied) != nil {
		return p, errCatchingUp
	}
	return p, nil
}

// readPointFailure wraps only a hold-off: any other cause must not pass for the caller's own.
func readPointFailure(what string, err error) error {
	if holdOff, is := parseHoldOff(err); is {
		return fmt.Errorf("cannot read: %w", holdOff)
	}
	return fmt.Errorf("%s: %s", what, err.Error())
}
