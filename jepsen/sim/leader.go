package sim

import (
	"errors"
	"slices"
	"time"

	"github.com/quorlock/quorlock/cluster/term"
	"github.com/quorlock/quorlock/fastpath"
	"github.com/quorlock/quorlock/fsm"
	"github.com/quorlock/quorlock/locks"
)

// leader drives one epoch.
type leader struct {
	*node
	epoch *term.Term
	ended bool
	// justGaveUp has the next grant from memory count as part of giving up the lease.
	justGaveUp bool

	proposeAt time.Duration
	lastLease time.Duration // as logged
	// Batches are proposed in order, and their commits noticed in order.
	lastProposal, lastNotice time.Duration
	inFlight                 []locks.Time // when each was cut
	leaseBound               locks.Time   // a lease after the last batch that committed was cut
	waits                    []wait
	breaks                   []brokenHold // in the open batch
	connections              []*connection
	woken                    []*connection
}

// wait is a control request that is answered when a batch commits, or never can.
type wait struct {
	batch locks.Seq
	then  func(committed bool)
}

// connection is a client's attachment to a leader, with both its ends.
type connection struct {
	client   *client
	leader   *leader
	end      *term.Link
	up, down stream
	open     bool // the queue pair has reached the leader
	hungUp   bool // by the leader
	halfOpen bool // the client kept it for long after the leader had noted a disconnection
}

// renewal is the leader's answer to an attach or a heartbeat.
type renewal struct {
	session      locks.SessionID
	at, deadline locks.Time
}

// linger is how long an epoch takes to find out that it is over.
func (w *world) linger() time.Duration {
	if w.phase == faulty && w.chance(0.5) {
		return w.upTo(600 * ms)
	}
	return w.stepDelay()
}

func (n *node) startEpoch() {
	w, raftTerm := n.world, n.term
	start := func(err error) {
		if err != nil || !n.leads || n.term != raftTerm || n.leader != nil {
			return
		}
		t, err := term.Start(n.state.View(), term.Config{Lease: n.lease}, n.arrived, n.instant)
		if err != nil {
			w.violate("", w.now, "%s cannot load the committed state: %v", n.name, err)
			return
		}
		t.SetWindow(w.plan.window)
		l := &leader{node: n, epoch: t, proposeAt: eternity}
		n.leader, n.epochs = l, append(n.epochs, l)
		w.log("", "%s starts epoch %d, after a lease of %v", n.name, t.Epoch(), n.state.Summary().Lease)
		l.step(func() {})
	}
	// The entry commits the earlier terms' batches. If all have been applied, nothing waits for it.
	if !slices.ContainsFunc(n.log[n.applied:], func(e *entry) bool { return e.batch != nil }) {
		n.after(w.stepDelay(), func() { start(nil) })
		n.propose(&entry{}, func(error) {})
		return
	}
	n.propose(&entry{}, start)
}

// abandonEpoch starts another epoch if the node still leads. The old one
// serves and proposes for a while yet.
func (n *node) abandonEpoch() {
	if l := n.leader; l != nil {
		n.leader = nil
		n.after(n.world.linger(), l.end)
		if n.leads {
			n.world.tally[sameNodeEpochs]++
			n.startEpoch()
		}
	}
}

func (l *leader) end() {
	if l.ended {
		return
	}
	l.world.log("", "%s ends epoch %d", l.name, l.epoch.Epoch())
	l.ended = true
	l.hangUpAll()
	l.epochs = slices.DeleteFunc(l.epochs, func(other *leader) bool { return other == l })
	if l.leader == l {
		l.abandonEpoch()
	}
}

func (l *leader) hangUpAll() {
	for _, k := range l.connections {
		k.hangUp()
	}
	for _, waiting := range l.waits {
		waiting.then(false)
	}
	l.waits = nil
}

// hangUp tells the client, ahead of any completions still on their way.
func (k *connection) hangUp() {
	if !k.hungUp {
		k.hungUp = true
		k.leader.send(k.client.process, func() { k.client.step(func() { k.client.lose(k) }) })
	}
}

// noticeWithin is how soon a client must learn of a disconnection for the
// holds that go with its connection to be safe.
const noticeWithin = 30 * ms

func (k *connection) close() {
	c, w := k.client, k.client.world
	if theirs := c.connection; theirs != nil && k.end.Session().Sink() == k.end {
		w.operator.after(noticeWithin, func() {
			theirs.halfOpen = true
			for _, h := range slices.Concat(c.holds, c.cacheable) {
				w.excuse(h)
			}
		})
	}
	k.end.Close()
}

// step advances the table's time, runs do, sends the replies and schedules the next batch.
func (l *leader) step(do func()) {
	if l.ended {
		return
	}
	l.epoch.Advance(l.instant())
	do()
	for len(l.woken) > 0 {
		k := l.woken[0]
		l.woken = l.woken[1:]
		switch {
		case k.hungUp:
		case k.end.Closed():
			k.hangUp()
			k.close()
		case k.open && k.end.Unsent() > 0:
			if data := k.end.Take(nil); len(data) > 0 {
				k.down.write(data)
			}
		}
	}
	if next := max(l.when(time.Duration(l.epoch.Next())), l.world.now); next < l.proposeAt {
		l.proposeAt = next
		l.at(next+l.world.stepDelay(), func() {
			if l.proposeAt == next {
				l.proposeAt = eternity
				l.step(l.proposeBatch)
			}
		})
	}
}

func (l *leader) proposeBatch() {
	w, batch := l.world, l.epoch.Cut()
	if batch == nil {
		return
	}
	e := &entry{batch: batch.Encode(), breaks: l.breaks, ended: endedHolds(batch)}
	l.breaks = nil
	l.inFlight = append(l.inFlight, l.epoch.Now())
	if len(l.inFlight) > 1 {
		w.tally[overlappingBatches]++
	}
	w.history.noteWrites(e, batch)
	delay := w.stepDelay()
	if w.phase == faulty && w.chance(w.plan.staleProposals) {
		delay = w.upTo(600 * ms)
		l.after(w.upTo(delay), l.abandonEpoch)
	}
	gaveUp := l.lastLease > 0 && batch.Lease == 0 && l.epoch.Committed() > 0
	l.lastLease = batch.Lease
	if gaveUp {
		w.log("", "%s logs no lease in batch %v", l.name, batch.Position)
		w.fastAgain = min(w.fastAgain, w.now+w.upTo(50*ms))
		l.justGaveUp = w.chance(0.7)
		if !l.justGaveUp {
			w.opening(leaseGivenUp, l)
		}
	}
	// Raft does not ask which epoch, or which of its own terms, a proposal is from.
	l.lastProposal = max(l.lastProposal, w.now+delay)
	l.at(l.lastProposal, func() { l.propose(e, l.outcome) })
}

func (l *leader) outcome(err error) {
	if err != nil {
		if errors.Is(err, fsm.ErrRefused) {
			l.world.tally[refusedBatches]++
		}
		l.end()
		return
	}
	l.lastNotice = max(l.lastNotice, l.world.now+l.world.delayCommit(l))
	l.at(l.lastNotice, l.commit)
}

func (l *leader) commit() {
	l.step(func() {
		l.leaseBound, l.inFlight = l.inFlight[0].Add(l.lease), l.inFlight[1:]
		l.epoch.Commit()
		for len(l.waits) > 0 && l.waits[0].batch <= l.epoch.Committed() {
			then := l.waits[0].then
			l.waits = l.waits[1:]
			then(true)
		}
		if l.epoch.Fenced() && l.epoch.Committed() == 1 {
			l.world.opening(insideFence, l)
		}
	})
}

// attach answers with a connection, or with none and whether the session has expired.
func (l *leader) attach(c *client, id locks.SessionID, answer func(k *connection, r renewal, expired bool)) {
	const secret = "secret"
	l.step(func() {
		table := l.epoch.Table()
		s := table.Find(id, secret)
		if id == 0 {
			var err error
			if s, err = table.Open(secret, c.ttl, locks.Identity{Label: c.name}); err != nil {
				l.world.violate("", l.world.now, "%s cannot open a session: %v", c.name, err)
			}
		}
		if s == nil {
			l.waits = append(l.waits, wait{l.epoch.Sync(), func(committed bool) { answer(nil, renewal{}, committed) }})
			return
		}
		table.Renew(s)
		k, r := l.newConnection(c, s), renewal{s.ID(), l.epoch.Now(), s.Deadline()}
		l.waits = append(l.waits, wait{l.epoch.Sync(), func(committed bool) {
			if !committed {
				k = nil
			}
			answer(k, r, false)
		}})
	})
}

func (l *leader) newConnection(c *client, s *locks.Session) *connection {
	k := &connection{client: c, leader: l}
	k.end = l.epoch.Attach(s, nil, func() { l.woken = append(l.woken, k) })
	k.down = stream{from: l.process, to: c.process, arrive: func() { c.receive(k) }}
	k.up = stream{from: c.process, to: l.process, arrive: func() { l.step(k.serve) }}
	l.connections = append(slices.DeleteFunc(l.connections, func(old *connection) bool { return old.hungUp }), k)
	return k
}

func (k *connection) serve() {
	if !k.open {
		k.open, k.leader.woken = true, append(k.leader.woken, k)
	}
	var req locks.Request
	k.up.read(func(frame []byte) error {
		err := fastpath.ParseVerb(frame, &req)
		if err == nil {
			k.end.Do(&req)
		}
		return err
	})
}

func (l *leader) renew(k *connection, acked locks.RequestID, answer func(r renewal, alive bool)) {
	l.step(func() {
		table, s := l.epoch.Table(), k.end.Session()
		table.Acknowledge(s, acked)
		alive := table.Renew(s)
		r := renewal{s.ID(), l.epoch.Now(), s.Deadline()}
		l.waits = append(l.waits, wait{l.epoch.SyncLazily(), func(committed bool) { answer(r, alive && committed) }})
	})
}

// handOver gives up the lease, and then has another node elected.
func (l *leader) handOver() {
	l.step(func() {
		l.world.log("", "%s hands over", l.name)
		l.epoch.Retire()
		l.waits = append(l.waits, wait{l.epoch.Sync(), func(committed bool) {
			if committed {
				l.world.tally[handOvers]++
				l.after(l.world.stepDelay(), func() {
					l.world.elect(l.node)
					l.end()
				})
			}
		}})
	})
}

func (l *leader) breakLock(name string) {
	w := l.world
	l.step(func() {
		for _, token := range l.epoch.Table().Break(name, 0) {
			w.log(name, "an operator breaks token %d on %s", token, l.name)
			l.breaks = append(l.breaks, brokenHold{token, w.now})
			w.history.attacked[token], w.history.lastBreak[name] = true, w.now
		}
		l.epoch.Sync()
	})
}
