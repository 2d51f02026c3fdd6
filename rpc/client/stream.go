package client

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/client/internal/wake"
	"github.com/quorlock/quorlock/rpc/session"
)

// A stream keeps at most this much that its reader has not taken.
const (
	maxBuffered      = 4096
	maxBufferedBytes = 8 << 20
)

// stream is the notices for one listener or watcher. It is guarded by Client.mu.
type stream struct {
	client   *Client
	id       locks.RequestID
	topics   []topic
	ready    chan struct{}
	closed   bool
	refusal  error           // of a subscription that was made again
	warnedAt session.Instant // when the reader was last told that there is no leader

	queue   []notice
	bytes   int
	pending notice // the losses since the last notice in the queue
}

// topic is a subscription, which is made again on every attachment.
type topic struct {
	op          locks.Op
	flags       locks.Flags
	name, label string
}

// notice is a signal or an event, after what was lost before it. One with no
// name only reports a loss.
type notice struct {
	status      locks.Status
	name, data  string
	token       locks.Token
	missed      uint64
	interrupted bool
}

func (t topic) request(listener locks.RequestID) locks.Request {
	r := locks.Request{Op: t.op, Flags: t.flags, Label: t.label, Listener: listener}
	if t.op != locks.OpWatch {
		r.Names = []string{t.name}
	}
	return r
}

func (c *Client) newStream(ctx context.Context, first topic) (*stream, error) {
	c.mu.Lock()
	s := &stream{client: c, id: c.state.NewID(), ready: make(chan struct{}, 1)}
	c.streams[s.id] = s
	c.mu.Unlock()
	if err := s.subscribe(ctx, first); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

func (s *stream) send(ctx context.Context, r locks.Request) error {
	op := newOperation(r.Op)
	op.Request = r
	_, err := s.client.ask(ctx, op, 0, nil)
	return err
}

func (s *stream) subscribe(ctx context.Context, t topic) error {
	c := s.client
	c.mu.Lock()
	closed, known := s.closed, slices.Contains(s.topics, t)
	if !known {
		s.topics = append(s.topics, t) // first, so that no failover falls between the answer and this
	}
	c.mu.Unlock()
	if closed {
		return ErrClosed
	}
	err := s.send(ctx, t.request(s.id))
	if err != nil && !known {
		s.drop(t)
		s.unlistenLater(t)
	}
	return err
}

// unlistenLater ends a subscription that the leader may have, after a call
// that did not get its answer. A watch goes with its whole stream instead.
func (s *stream) unlistenLater(t topic) {
	c := s.client
	c.mu.Lock()
	defer c.mu.Unlock()
	r := topic{op: locks.OpUnlisten, name: t.name, label: t.label}.request(s.id)
	if t.op == locks.OpListen && !s.closed && c.running && r.Problem() == "" {
		c.state.Submit(&session.Call{Request: r}, c.clock.Now())
		c.wakeIOLocked()
	}
}

func (s *stream) drop(t topic) {
	s.client.mu.Lock()
	defer s.client.mu.Unlock()
	s.topics = slices.DeleteFunc(s.topics, func(other topic) bool { return other == t })
}

// resubscribeLocked repeats every subscription on a new attachment. Readers are told
// of the gap when that is done, so that what they then read afresh misses nothing.
func (c *Client) resubscribeLocked() {
	if c.attachments == 1 {
		return // the first subscriptions are still on their way
	}
	for _, id := range slices.Sorted(maps.Keys(c.streams)) {
		s := c.streams[id]
		for i, t := range s.topics {
			call := &session.Call{Request: t.request(id)}
			last := i == len(s.topics)-1
			call.OnDone = func() {
				if call.Failure != session.Live {
					return // the next attachment repeats it
				}
				s.refusal = cmp.Or(s.refusal, resultError(call))
				s.pending.interrupted = s.pending.interrupted || last
				wake.Send(s.ready)
			}
			c.state.Submit(call, c.clock.Now())
		}
	}
}

func (c *Client) noticeLocked(r *locks.Result) {
	s := c.streams[r.ID]
	if s == nil {
		return
	}
	s.pending.missed += r.Number
	switch {
	case len(r.Names) == 0:
	case len(s.queue) >= maxBuffered || s.bytes >= maxBufferedBytes:
		s.pending.missed++
	default:
		n := s.pending
		n.status, n.name, n.data, n.token = r.Status, r.Names[0], r.Data, r.Version
		s.queue, s.pending = append(s.queue, n), notice{}
		s.bytes += len(n.data)
	}
	wake.Send(s.ready)
}

func (s *stream) next(ctx context.Context) (notice, error) {
	for {
		n, retry, err := s.take()
		if n != (notice{}) || err != nil {
			wake.Send(s.ready) // another reader may be waiting for what is left
			return n, err
		}
		select {
		case <-s.ready:
		case <-retry:
		case <-ctx.Done():
			return notice{}, ctx.Err()
		}
	}
}

// take returns the next notice, if there is one. While there is no leader,
// retry says when that will be worth telling.
func (s *stream) take() (n notice, retry <-chan time.Time, err error) {
	c := s.client
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case s.closed:
		err = ErrClosed
	case len(s.queue) > 0:
		n, s.queue[0], s.queue = s.queue[0], notice{}, s.queue[1:]
		s.bytes -= len(n.data)
	case s.pending != notice{}:
		n, s.pending = s.pending, notice{}
	case s.refusal != nil:
		err, s.refusal = s.refusal, nil
	case c.conn == nil:
		retry, err = s.outageErrorLocked()
	}
	return n, retry, err
}

// outageErrorLocked returns an error for each Config.Timeout that passes without a leader.
func (s *stream) outageErrorLocked() (retry <-chan time.Time, err error) {
	c := s.client
	if err := c.nodes.Denial(); err != nil {
		return nil, err
	}
	if left := c.cfg.Timeout - c.clock.Since(max(c.outage.began, s.warnedAt)); left > 0 {
		return time.After(left), nil
	}
	s.warnedAt = c.clock.Now()
	return nil, c.nodes.Explain()
}

func (s *stream) closeLocked() {
	s.closed, s.queue = true, nil
	delete(s.client.streams, s.id)
	wake.Send(s.ready)
}

// Close ends the subscriptions, without waiting for the leader.
func (s *stream) Close() {
	c := s.client
	c.mu.Lock()
	defer c.mu.Unlock()
	if !s.closed && !c.closing && c.running {
		c.state.Submit(&session.Call{Request: locks.Request{Op: locks.OpUnlisten, Listener: s.id}}, c.clock.Now())
		c.wakeIOLocked()
	}
	s.closeLocked()
}
