package client

import (
	"context"

	"github.com/quorlock/quorlock/locks"
)

// transact is for front ends, which get it as a control.Transact.
func (c *Client) transact(ctx context.Context, names []string, steps []locks.Step) (locks.Result, error) {
	op := newOperation(locks.OpTransact)
	op.Request.Names, op.Request.Data = names, locks.EncodeSteps(steps)
	r, err := c.ask(ctx, op, 0, nil)
	if r.Status == locks.Mismatch {
		return r, nil
	}
	return r, err
}
