package client

import (
	"context"
	"time"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/client/internal/errs"
	"github.com/quorlock/quorlock/rpc/client/internal/nodes"
	"github.com/quorlock/quorlock/rpc/internal/control"
)

// Value is the data kept with a name, up to 1 MiB. Anyone may read it. While
// the name is locked only its exclusive holder may change it, and it does not
// expire. Changes to it are always durable.
type Value struct {
	Data    []byte
	Tag     uint32
	Version uint64 // rises with every change; zero if there is no value
	// Expires is when the value goes, or the zero time. Only Get reports it.
	Expires time.Time
}

// Get reads a name's value, or fails with [ErrNotFound]. It takes [Stale].
func (c *Client) Get(ctx context.Context, name string, opts ...Option) (Value, error) {
	stale, err := staleness(opts)
	if err != nil {
		return Value{}, err
	}
	r, err := nodes.Read(ctx, c.nodes, control.Get, control.GetRequest{Name: []byte(name), Stale: stale})
	if err == nil && r.Version == 0 {
		err = ErrNotFound
	}
	v := Value{Data: r.Data, Tag: r.Tag, Version: uint64(r.Version)}
	if r.Expires {
		v.Expires = time.Now().Add(r.Remaining)
	}
	return v, err
}

// Put sets the value of a name that nobody holds, or fails with [ErrBusy]. It
// returns the new version, and takes [TTL], [Tag], [IfExists], [IfAbsent],
// [IfVersion] and [Once].
func (c *Client) Put(ctx context.Context, name string, data []byte, opts ...Option) (version uint64, err error) {
	return c.store(ctx, newOperation(locks.OpStore, name), 0, data, optPut, opts)
}

// Delete removes the value of a name that nobody holds. It takes [IfVersion] and [Once].
func (c *Client) Delete(ctx context.Context, name string, opts ...Option) error {
	_, err := c.store(ctx, newOperation(locks.OpStore, name), locks.Delete, nil, optVersion|optKey, opts)
	return err
}

// Touch gives a value a new TTL, or none if that is zero, whoever holds its
// name. It returns the version, which does not change.
func (c *Client) Touch(ctx context.Context, name string, ttl time.Duration) (version uint64, err error) {
	return c.store(ctx, newOperation(locks.OpStore, name), locks.Touch, nil, optTTL, []Option{TTL(ttl)})
}

func (c *Client) store(
	ctx context.Context, op *operation, how locks.Flags, data []byte, allowed optionKind, opts []Option,
) (uint64, error) {
	op.Request.Flags, op.Request.Data = how, string(data)
	r, err := c.ask(ctx, op, allowed, opts)
	if err != nil {
		return 0, err
	}
	return uint64(r.Version), nil
}

// grantedValue is a value as it came for [WithValue].
type grantedValue struct {
	data    string
	tag     uint32
	version uint64
}

// Value returns what the grant, or the latest re-entry, brought for [WithValue].
func (h *Hold) Value() Value {
	h.client.mu.Lock()
	v := h.more().value
	h.client.mu.Unlock()
	if v.version == 0 {
		return Value{}
	}
	return Value{Data: []byte(v.data), Tag: v.tag, Version: v.version}
}

func (h *Hold) writable() error {
	h.client.mu.Lock()
	defer h.client.mu.Unlock()
	if h.flags.Has(locks.Shared) || h.more().compound {
		return errs.Detailed(ErrInvalid, "only an exclusive hold on one name may change its value")
	}
	return nil
}

// Put is [Client.Put] for the holder.
func (h *Hold) Put(ctx context.Context, data []byte, opts ...Option) (version uint64, err error) {
	return h.client.store(ctx, h.operation(locks.OpStore), 0, data, optPut, opts)
}

// Delete is [Client.Delete] for the holder. The hold remains.
func (h *Hold) Delete(ctx context.Context, opts ...Option) error {
	_, err := h.client.store(ctx, h.operation(locks.OpStore), locks.Delete, nil, optVersion|optKey, opts)
	return err
}
