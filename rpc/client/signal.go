package client

import (
	"context"

	"github.com/quorlock/quorlock/locks"
)

// Emit sends a payload of up to 64 KiB to the listeners of a channel, on
// whichever nodes they dialled, and returns how many copies went out. Signals
// are not stored: each arrives at most once, in its sender's order.
func (c *Client) Emit(ctx context.Context, channel string, payload []byte) (copies int, err error) {
	op := newOperation(locks.OpEmit, channel)
	op.Request.Data = string(payload)
	r, err := c.ask(ctx, op, 0, nil)
	return int(r.Number), err
}

// Signal is what a listener receives. One with no channel only reports a loss.
type Signal struct {
	Channel string
	Payload []byte
	// Missed counts the signals dropped before this one because the listener was slow.
	Missed uint64
	// Interrupted says that the client reconnected before this one, and cannot
	// know what it missed meanwhile.
	Interrupted bool
}

// Listener receives signals. Its subscriptions come back after a failover.
type Listener struct{ stream *stream }

// Listen subscribes to a pattern of dotted parts, in which "*" stands for one
// part and a final ">" for one or more. Listeners that give the same pattern
// and a group other than "" take turns, so that the group gets one copy.
func (c *Client) Listen(ctx context.Context, pattern, group string) (*Listener, error) {
	s, err := c.newStream(ctx, topic{op: locks.OpListen, name: pattern, label: group})
	if err != nil {
		return nil, err
	}
	return &Listener{s}, nil
}

// Add subscribes to a further pattern. A listener gets one copy of a signal
// however many of its patterns without a group match it.
func (l *Listener) Add(ctx context.Context, pattern, group string) error {
	return l.stream.subscribe(ctx, topic{op: locks.OpListen, name: pattern, label: group})
}

// Remove ends one subscription, if the listener has it. It is carried through even if ctx ends first.
func (l *Listener) Remove(ctx context.Context, pattern, group string) error {
	t := topic{op: locks.OpListen, name: pattern, label: group}
	l.stream.drop(t)
	err := l.stream.send(ctx, topic{op: locks.OpUnlisten, name: pattern, label: group}.request(l.stream.id))
	if err != nil {
		l.stream.unlistenLater(t)
	}
	return err
}

// Next waits for a signal. It fails with [ErrUnavailable] for each
// Config.Timeout that passes without a leader; the subscriptions go on.
func (l *Listener) Next(ctx context.Context) (Signal, error) {
	n, err := l.stream.next(ctx)
	return Signal{Channel: n.name, Payload: []byte(n.data), Missed: n.missed, Interrupted: n.interrupted}, err
}

// Close ends all of the listener's subscriptions.
func (l *Listener) Close() { l.stream.Close() }
