package client

import (
	"context"
	"errors"
	"runtime"
	"sync"
	"time"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/client/internal/errs"
	"github.com/quorlock/quorlock/rpc/client/internal/nodes"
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
	batch, place := c.validations.join(hold)
	if place == 0 {
		c.validateTogether(ctx, batch)
	} else {
		began := c.clock.Now()
		select {
		case <-batch.done:
		case <-ctx.Done():
			silence := errs.Detailed(ErrUnavailable, "no node has answered")
			return false, errs.ContextEnded(ctx, c.nodes.IfOverdue(began, silence))
		}
	}
	switch {
	case batch.err != nil:
		return false, batch.err
	case batch.valid != nil:
		return batch.valid[place], nil
	}
	return c.validateAlone(ctx, hold, 0)
}

func (c *Client) validateAlone(ctx context.Context, hold control.Hold, stale time.Duration) (bool, error) {
	r, err := nodes.Read(ctx, c.nodes, control.Validate, control.ValidateRequest{Hold: hold, Stale: stale})
	return r.Valid, err
}

// maxValidateBytes keeps a batch, as JSON, well within a control frame.
const (
	maxValidateBytes = 32 << 10
	holdOverhead     = 48
)

// validateBatch is the exact validations that were asked for at one moment, and that
// share a call. The first caller makes it. If it ends with neither answers nor
// an error, each asks for itself.
type validateBatch struct {
	request control.ValidateManyRequest
	bytes   int

	done  chan struct{}
	valid []bool
	err   error
}

type validateBatcher struct {
	mu   sync.Mutex
	open *validateBatch // not sent yet, so its answers will postdate whoever joins
}

func (q *validateBatcher) join(hold control.Hold) (batch *validateBatch, place int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	size := len(hold.Name) + holdOverhead
	batch = q.open
	if batch == nil || batch.bytes+size > maxValidateBytes {
		batch = &validateBatch{done: make(chan struct{})}
		q.open = batch
	}
	batch.request.Holds, batch.bytes = append(batch.request.Holds, hold), batch.bytes+size
	return batch, len(batch.request.Holds) - 1
}

// seal closes a batch once the callers that are ready to run have joined it.
func (q *validateBatcher) seal(batch *validateBatch) {
	for seen := 0; ; {
		runtime.Gosched()
		q.mu.Lock()
		joined := len(batch.request.Holds)
		if q.open == batch && joined == max(seen, 1) {
			q.open = nil
		}
		sealed := q.open != batch
		q.mu.Unlock()
		if sealed {
			return
		}
		seen = joined
	}
}

func (c *Client) validateTogether(ctx context.Context, batch *validateBatch) {
	defer close(batch.done)
	c.validations.seal(batch)
	if len(batch.request.Holds) == 1 {
		return
	}
	r, err := nodes.Read(ctx, c.nodes, control.ValidateMany, batch.request)
	switch {
	case err == nil && len(r.Valid) == len(batch.request.Holds):
		batch.valid = r.Valid
	case errors.Is(err, ErrUnavailable) && ctx.Err() == nil:
		batch.err = err
	default: // this caller's deadline, or one bad name, must not fail the others
	}
}
