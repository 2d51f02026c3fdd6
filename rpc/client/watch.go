package client

import (
	"context"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/client/internal/errs"
)

// Event is a committed grant, release or new label. One with no name only reports a gap.
type Event struct {
	Name  string
	Token uint64
	Held  bool   // granted, as opposed to released or lost
	Label string // of a grant
	// Gap says that events before this one were lost, to a failover or a slow
	// reader. Read the state afresh, with List or Inspect.
	Gap bool
}

// Watcher receives events. A hold that is granted and released between two
// commits, as most fast ones are, makes none.
type Watcher struct{ stream *stream }

// Watch reports what happens to one lock from now on.
func (c *Client) Watch(ctx context.Context, name string) (*Watcher, error) {
	if problem := locks.NameProblem(name); problem != "" {
		return nil, errs.Detailed(ErrInvalid, problem)
	}
	return c.watcher(ctx, topic{op: locks.OpWatch, label: name})
}

// WatchPrefix reports what happens to all locks whose names begin with prefix.
func (c *Client) WatchPrefix(ctx context.Context, prefix string) (*Watcher, error) {
	return c.watcher(ctx, topic{op: locks.OpWatch, flags: locks.Prefix, label: prefix})
}

func (c *Client) watcher(ctx context.Context, t topic) (*Watcher, error) {
	s, err := c.newStream(ctx, t)
	if err != nil {
		return nil, err
	}
	return &Watcher{s}, nil
}

// Next waits for an event. It fails with [ErrUnavailable] for each Config.Timeout
// that passes without a leader; the watch goes on, and reports a gap when one is found.
func (w *Watcher) Next(ctx context.Context) (Event, error) {
	n, err := w.stream.next(ctx)
	return Event{
		Name: n.name, Token: uint64(n.token), Held: n.status == locks.Acquired, Label: n.data,
		Gap: n.missed > 0 || n.interrupted,
	}, err
}

// Close ends the watch.
func (w *Watcher) Close() { w.stream.Close() }
