package client

import (
	"context"
	"errors"
	"fmt"
)

// Do runs work under a lock, and releases that when work returns or panics.
// It takes the options of [Client.Lock].
//
// The context that work gets has the values and the deadline of ctx, and ends
// when ctx or the hold does. Do returns work's error, together with [ErrLost]
// if the hold did not last to the end. A release that is merely late is no
// error: it is carried through in the background.
func (c *Client) Do(
	ctx context.Context, name string, work func(ctx context.Context, token uint64) error, opts ...Option,
) error {
	h, err := c.Lock(ctx, name, opts...)
	if err != nil {
		return err
	}
	failed, ended := h.run(ctx, func(ctx context.Context) error { return work(ctx, h.Token()) })
	if ended == nil || (errors.Is(ended, ErrLost) && errors.Is(failed, ErrLost)) {
		return failed
	}
	return errors.Join(failed, ended)
}

// run returns work's error, and why the hold ended if it did so before work.
func (h *Hold) run(ctx context.Context, work func(context.Context) error) (failed, ended error) {
	whileHeld, stop := h.within(ctx)
	defer func() {
		stop()
		ended = h.Err()
		err := h.Unlock(ctx)
		switch { // the leader may know of a loss that the client did not
		case ended != nil || ctx.Err() != nil:
		case errors.Is(err, ErrLost):
			ended = err
		case errors.Is(err, ErrSessionExpired):
			ended = fmt.Errorf("%w: %w", ErrLost, err)
		}
	}()
	return work(whileHeld), nil
}
