package client

import (
	"context"
	"errors"

	"github.com/quorlock/quorlock/locks"
)

// Object is a 64-bit word in the cluster. Its operations are linearizable and
// take effect once, across retries and failovers. Objects have names of their
// own, apart from locks.
type Object struct {
	client *Client
	name   string
	id     locks.Token // zero for a counter, which is whatever has the name
}

// CreateObject makes an object that this session owns and refers to, or fails
// with [ErrExists]. With a [TTL] as its lease, it goes when that has run out
// and no session refers to it; without, it stays until it is destroyed.
func (c *Client) CreateObject(ctx context.Context, name string, value uint64, opts ...Option) (*Object, error) {
	op := newOperation(locks.OpCreateObject, name)
	op.Request.Operand = value
	return c.object(ctx, op, name, opts)
}

// GetObject refers to an object, or fails with [ErrNotFound]. A [TTL]
// lengthens its lease. A session has one reference however often it asks.
func (c *Client) GetObject(ctx context.Context, name string, opts ...Option) (*Object, error) {
	return c.object(ctx, newOperation(locks.OpGetObject, name), name, opts)
}

func (c *Client) object(ctx context.Context, op *operation, name string, opts []Option) (*Object, error) {
	r, err := c.ask(ctx, op, optTTL|optKey, opts)
	if err != nil {
		return nil, err
	}
	return &Object{c, name, r.Version}, nil
}

// Counter returns the object of that name without referring to it. If there is
// none it reads as zero, and its first change makes it, with no owner or lease.
func (c *Client) Counter(name string) *Object { return &Object{client: c, name: name} }

func (o *Object) ask(ctx context.Context, code locks.Op, operand, expect uint64, opts []Option) (uint64, error) {
	op := newOperation(code, o.name)
	r := &op.Request
	r.Version, r.Operand, r.Expect = o.id, operand, expect
	if o.id == 0 {
		r.Flags = locks.Create
	}
	result, err := o.client.ask(ctx, op, optKey, opts)
	return result.Number, err
}

// Add adds delta, wrapping at 2⁶⁴, and returns the value before. It takes [Once].
func (o *Object) Add(ctx context.Context, delta uint64, opts ...Option) (before uint64, err error) {
	return o.ask(ctx, locks.OpAdd, delta, 0, opts)
}

// CompareAndSwap sets the value to next if it is expected, and returns the
// value that it found. It takes [Once].
func (o *Object) CompareAndSwap(
	ctx context.Context, expected, next uint64, opts ...Option,
) (found uint64, swapped bool, err error) {
	found, err = o.ask(ctx, locks.OpCompareSwap, next, expected, opts)
	if errors.Is(err, ErrVersionMismatch) {
		return found, false, nil
	}
	return found, err == nil, err
}

// Load returns the value.
func (o *Object) Load(ctx context.Context) (uint64, error) {
	value, err := o.ask(ctx, locks.OpLoad, 0, 0, nil)
	if o.id == 0 && errors.Is(err, ErrNotFound) {
		return 0, nil
	}
	return value, err
}

// Release drops this session's reference.
func (o *Object) Release(ctx context.Context) error {
	_, err := o.ask(ctx, locks.OpReleaseObject, 0, 0, nil)
	return err
}

// Destroy ends the object. Only its owner may, or anyone once the owner's
// session has ended. Other sessions that refer to it can use it until they
// release it or its lease runs out, but no new one can get it.
func (o *Object) Destroy(ctx context.Context) error {
	_, err := o.ask(ctx, locks.OpDestroyObject, 0, 0, nil)
	return err
}

// Next returns the next number of a sequence, for transaction ids and the
// like. Numbers start at 1, are unique and rise. They skip only after a
// failover, or when a call is cancelled. They come from the leader's memory
// unless [Durable] is given, and the call also takes [Once].
func (c *Client) Next(ctx context.Context, sequence string, opts ...Option) (uint64, error) {
	op := newOperation(locks.OpNext, sequence)
	op.Request.Flags = locks.Fast
	r, err := c.ask(ctx, op, optGuarantee|optKey, opts)
	return r.Number, err
}
