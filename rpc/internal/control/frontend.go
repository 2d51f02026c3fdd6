package control

import (
	"context"

	"github.com/quorlock/quorlock/locks"
)

// This is what the Go client and the front ends share beyond its public API.

type proxyKey struct{}

// AsProxy returns a context with which client.Dial makes a client that sets [AttachRequest.Proxy].
func AsProxy(ctx context.Context) context.Context { return context.WithValue(ctx, proxyKey{}, true) }

// IsProxy reports whether ctx comes from AsProxy.
func IsProxy(ctx context.Context) bool { return ctx.Value(proxyKey{}) != nil }

// Transact runs a [locks.OpTransact] through a client, once however often it has
// to be sent. A result of [locks.Mismatch] is no error.
type Transact func(ctx context.Context, names []string, steps []locks.Step) (locks.Result, error)

type transactKey struct{}

// WantTransact returns a context with which client.Dial sets *to.
func WantTransact(ctx context.Context, to *Transact) context.Context {
	return context.WithValue(ctx, transactKey{}, to)
}

// OfferTransact gives a client's Transact to the caller of WantTransact, if ctx comes from there.
func OfferTransact(ctx context.Context, transact Transact) {
	if to, ok := ctx.Value(transactKey{}).(*Transact); ok {
		*to = transact
	}
}

// Detailed is one of the client's errors with its particulars, so that no front end has to parse a message.
type Detailed struct {
	Kind      error
	Reason    string
	QueueFull bool // the limit that was reached is that of one name's waiters
}

func (e *Detailed) Error() string { return e.Kind.Error() + ": " + e.Reason }
func (e *Detailed) Unwrap() error { return e.Kind }
