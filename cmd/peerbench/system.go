package main

import "context"

// system is a running lock service, with one guarantee.
type system interface {
	label() string
	guarantee() string
	connect(ctx context.Context) (connection, error)
}

// connection is one client.
type connection interface {
	// locker returns a cycle on key: an acquire, the critical section, a release.
	locker(key string) func(ctx context.Context, critical func()) error
	close()
}

// batcher is a connection that can take, and then release, many keys in one round trip each.
type batcher interface {
	batch(keys []string) func(ctx context.Context) error
}

// checker is a system whose followers can say, exactly, whether a lock is held.
type checker interface {
	follower(ctx context.Context) (check func(context.Context) error, done func(), err error)
}

// replicated is a system whose leader can be found, to kill or freeze it.
type replicated interface {
	system
	// leader waits until all nodes are healthy.
	leader(ctx context.Context) (int, error)
	node(i int) *process
}

// wire is how a label says whether connections have TLS.
func wire(secured bool) string {
	if secured {
		return "TLS"
	}
	return "plain"
}
