package main

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/quorlock/quorlock/rpc/client"
)

// cachedLocks is a cluster whose clients ask for cached locks. Nothing is sent for most of
// their cycles, so every cycle also uses a resource, which notices if exclusion fails.
type cachedLocks struct {
	quorlock
	resources map[string]*resource // by name; filled as clients connect, one at a time
}

func cached(uncached contender) contender {
	return func() (system, error) {
		s, err := uncached()
		if err != nil {
			return nil, err
		}
		return cachedLocks{s.(quorlock), make(map[string]*resource)}, nil
	}
}

func (s cachedLocks) guarantee() string { return s.quorlock.guarantee() + ", cached" }

func (s cachedLocks) connect(ctx context.Context) (connection, error) {
	c, err := s.dial(ctx)
	return cachedConn{quorlockConn{c}, s.resources}, err
}

type cachedConn struct {
	quorlockConn
	resources map[string]*resource
}

func (c cachedConn) locker(key string) func(context.Context, func()) error {
	if c.resources[key] == nil {
		c.resources[key] = new(resource)
	}
	guarded := c.resources[key]
	return func(ctx context.Context, critical func()) error {
		hold, err := c.Lock(ctx, key, client.Cached())
		if err != nil {
			return err
		}
		return errors.Join(guarded.use(c.Client, hold.Token(), critical), hold.Unlock(ctx))
	}
}

// resource is what a lock guards. It takes one user at a time, and checks fencing tokens.
type resource struct {
	inUse sync.Mutex
	user  *client.Client // the last
	token uint64
}

func (r *resource) use(user *client.Client, token uint64, critical func()) error {
	if !r.inUse.TryLock() {
		return errOverlap
	}
	defer r.inUse.Unlock()
	if token < r.token || token == r.token && user != r.user {
		return fmt.Errorf("a lock was entered with token %d, after another hold had %d", token, r.token)
	}
	r.user, r.token = user, token
	critical()
	return nil
}

// intruded is a [throughput] in which one more client takes the first worker's name, once in each
// turn. A lone client would otherwise have nobody to exclude.
type intruded struct{ throughput }

func (w intruded) prepare(ctx context.Context, s system) (turn, func(), error) {
	measure, done, err := w.throughput.prepare(ctx, s)
	if err != nil {
		return nil, done, err
	}
	intruder, err := s.connect(ctx)
	if err != nil {
		return nil, done, err
	}
	intrude := intruder.locker(ownKey(0, 0))
	return func(length time.Duration, latency *histogram) (float64, error) {
			intrusion := make(chan error)
			time.AfterFunc(length/2, func() { intrusion <- intrude(ctx, func() {}) })
			rate, err := measure(length, latency)
			return rate, errors.Join(err, <-intrusion)
		}, func() {
			intruder.close()
			done()
		}, nil
}
