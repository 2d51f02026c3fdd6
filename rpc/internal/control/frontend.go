package control

import "context"

// This is what the Go client and the front ends share beyond its public API.

type proxyKey struct{}

// AsProxy returns a context with which client.Dial makes a client that sets [AttachRequest.Proxy].
func AsProxy(ctx context.Context) context.Context { return context.WithValue(ctx, proxyKey{}, true) }

// IsProxy reports whether ctx comes from AsProxy.
func IsProxy(ctx context.Context) bool { return ctx.Value(proxyKey{}) != nil }

// Detailed is one of the client's errors with its particulars, so that no front end has to parse a message.
type Detailed struct {
	Kind      error
	Reason    string
	QueueFull bool // the limit that was reached is that of one name's waiters
}

func (e *Detailed) Error() string { return e.Kind.Error() + ": " + e.Reason }
func (e *Detailed) Unwrap() error { return e.Kind }
