package httpapi

import (
	"context"
	"crypto/sha256"
	"encoding/base32"
	"errors"
	"time"

	"github.com/quorlock/quorlock/rpc/client"
)

// keyLife is how long a used key is remembered, as by [client.Once].
const keyLife = 10 * time.Minute

// digest returns 160 bits that stand for the parts. Nodes of different versions
// must agree on it, or a retry that changes node would be a second request.
func digest(parts ...any) string {
	sum := sha256.Sum256(marshal(parts))
	return base32.StdEncoding.EncodeToString(sum[:20])
}

// key returns a digest of the Idempotency-Key header, or "" if there is none.
// It covers the credential and the request's terms, so that one caller's key
// cannot reach another's hold, nor one request get the answer to another.
func (r *request) key(terms ...any) string {
	key := r.Header.Get("Idempotency-Key")
	if key == "" {
		return ""
	}
	return digest(text(key), text(r.grant.Name), text(r.token), r.URL.Path, terms)
}

// once returns the option that makes a change with these terms apply once.
func (r *request) once(terms ...any) []client.Option {
	if key := r.key(terms...); key != "" {
		return []client.Option{client.Once(key)}
	}
	return nil
}

// The cluster keeps no receipt for an acquire or a signal, so an empty value
// under a reserved name stands for one.
func receiptName(key string) string { return reserved + "key/" + digest(key) }

// spend records that a key has been used, and reports whether it was unused.
func (a *api) spend(ctx context.Context, key string) (unused bool, err error) {
	_, err = a.client.Put(ctx, receiptName(key), nil, client.IfAbsent(), client.TTL(keyLife))
	if errors.Is(err, client.ErrExists) {
		return false, nil
	}
	return err == nil, err
}

func (a *api) spent(ctx context.Context, key string) (bool, error) {
	_, err := a.client.Get(ctx, receiptName(key))
	if errors.Is(err, client.ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}
