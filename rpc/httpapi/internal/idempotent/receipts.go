package idempotent

import (
	"context"
	"errors"
	"time"

	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/internal/gateway"
)

// keyLife is how long a used key is remembered, as by [client.Once].
const keyLife = 10 * time.Minute

// The cluster keeps no receipt for an acquire or a signal, so an empty value
// under a reserved name stands for one.
func receiptName(key string) string { return gateway.HTTPPrefix + "key/" + Digest(key) }

// UseKey records that a key has been used, and reports whether it was unused.
func (h *Holds) UseKey(ctx context.Context, key string) (unused bool, err error) {
	_, err = h.client.Put(ctx, receiptName(key), nil, client.IfAbsent(), client.TTL(keyLife))
	if errors.Is(err, client.ErrExists) {
		return false, nil
	}
	return err == nil, err
}

func (h *Holds) keyUsed(ctx context.Context, key string) (bool, error) {
	_, err := h.client.Get(ctx, receiptName(key))
	if errors.Is(err, client.ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}

// ForgetKey undoes UseKey.
func (h *Holds) ForgetKey(ctx context.Context, key string) error {
	return h.client.Delete(ctx, receiptName(key))
}
