package client

import "context"

// Campaign waits until the caller leads an election, and publishes value as
// the leader's. An election is a durable lock: the caller leads until the
// hold's context ends, and resigns with [Hold.Unlock].
func (c *Client) Campaign(ctx context.Context, election, value string, opts ...Option) (*Hold, error) {
	return c.Lock(ctx, election, append([]Option{Durable(), Label(value)}, opts...)...)
}

// Leader is who leads an election. The zero Leader is nobody.
type Leader struct {
	Value string
	Token uint64
}

// Observer follows an election. It is for one goroutine at a time.
type Observer struct {
	client   *Client
	election string
	watcher  *Watcher
	last     *Leader
	current  bool // nothing has happened since last was read
}

// Observe follows an election's leader.
func (c *Client) Observe(ctx context.Context, election string) (*Observer, error) {
	w, err := c.Watch(ctx, election)
	if err != nil {
		return nil, err
	}
	return &Observer{client: c, election: election, watcher: w}, nil
}

// Next returns the leader: at once the first time, and then whenever it is
// another. A slow reader skips to the latest.
func (o *Observer) Next(ctx context.Context) (Leader, error) {
	for {
		if o.current {
			if _, err := o.watcher.Next(ctx); err != nil {
				return Leader{}, err
			}
			o.current = false
		}
		lock, err := o.client.Inspect(ctx, o.election)
		if err != nil {
			return Leader{}, err
		}
		var leader Leader
		if o.current = true; len(lock.Holders) > 0 {
			leader = Leader{lock.Holders[0].Label, lock.Holders[0].Token}
		}
		if o.last == nil || leader != *o.last {
			o.last = &leader
			return leader, nil
		}
	}
}

// Close stops following.
func (o *Observer) Close() { o.watcher.Close() }
