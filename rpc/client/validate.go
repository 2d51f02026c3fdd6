package client

import (
	"context"
	"errors"
	"runtime"
	"sync"
	"time"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/internal/control"
)

// Validate reports whether token is that of a current hold on name. Any node
// answers, from its own copy of the state. The answer is exact unless [Stale]
// is given, and a node that cannot be sure fails with [ErrUnavailable].
func (c *Client) Validate(ctx context.Context, name string, token uint64, opts ...Option) (bool, error) {
	stale, err := staleness(opts)
	if err != nil {
		return false, err
	}
	hold := control.Hold{Name: []byte(name), Token: locks.Token(token)}
	if stale > 0 { // alone, or another's newer token would have it wait for the leader
		return c.validateAlone(ctx, hold, stale)
	}
	in, place := c.inquiries.join(hold)
	if place == 0 {
		c.inquire(ctx, in)
	} else {
		began := c.now()
		select {
		case <-in.done:
		case <-ctx.Done():
			return false, contextEnded(ctx, c.ifOverdue(began, detailed(ErrUnavailable, "no node has answered")))
		}
	}
	switch {
	case in.err != nil:
		return false, in.err
	case in.valid != nil:
		return in.valid[place], nil
	}
	return c.validateAlone(ctx, hold, 0)
}

func (c *Client) validateAlone(ctx context.Context, hold control.Hold, stale time.Duration) (bool, error) {
	r, err := read(ctx, c, control.Validate, control.ValidateRequest{Hold: hold, Stale: stale})
	return r.Valid, err
}

// maxInquiryBytes keeps an inquiry, as JSON, well within a control frame.
const (
	maxInquiryBytes = 32 << 10
	holdOverhead    = 48
)

// inquiry is the exact validations that were asked for at one moment, and that share
// a call. The first caller makes it. If it ends with neither answers nor an
// error, each asks for itself.
type inquiry struct {
	request control.ValidateManyRequest
	bytes   int

	done  chan struct{}
	valid []bool
	err   error
}

type inquiries struct {
	mu   sync.Mutex
	open *inquiry // not sent yet, so its answers will postdate whoever joins
}

func (q *inquiries) join(hold control.Hold) (in *inquiry, place int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	size := len(hold.Name) + holdOverhead
	if in = q.open; in == nil || in.bytes+size > maxInquiryBytes {
		in = &inquiry{done: make(chan struct{})}
		q.open = in
	}
	in.request.Holds, in.bytes = append(in.request.Holds, hold), in.bytes+size
	return in, len(in.request.Holds) - 1
}

// seal closes an inquiry once the callers that are ready to run have joined it.
func (q *inquiries) seal(in *inquiry) {
	for seen := 0; ; {
		runtime.Gosched()
		q.mu.Lock()
		joined := len(in.request.Holds)
		if q.open == in && joined == max(seen, 1) {
			q.open = nil
		}
		sealed := q.open != in
		q.mu.Unlock()
		if seen = joined; sealed {
			return
		}
	}
}

func (c *Client) inquire(ctx context.Context, in *inquiry) {
	defer close(in.done)
	if c.inquiries.seal(in); len(in.request.Holds) == 1 {
		return
	}
	switch r, err := read(ctx, c, control.ValidateMany, in.request); {
	case err == nil && len(r.Valid) == len(in.request.Holds):
		in.valid = r.Valid
	case errors.Is(err, ErrUnavailable) && ctx.Err() == nil:
		in.err = err
	default: // this caller's deadline, or another's bad name, is not everyone's
	}
}
