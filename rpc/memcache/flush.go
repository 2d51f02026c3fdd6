package memcache

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/client"
)

var errNoFlush = errors.New("flush_all not allowed")

// newCrowd returns a group for many requests that should share commits.
func newCrowd() *errgroup.Group {
	g := new(errgroup.Group)
	g.SetLimit(512)
	return g
}

// flushes is the delayed flushes. As in memcached a flush replaces a pending
// one, but only one of the same scope.
type flushes struct {
	ctx     context.Context
	mu      sync.Mutex
	pending map[string]*time.Timer
}

// replace cancels the scope's pending flush, and with a delay above zero starts another.
func (f *flushes) replace(scope locks.Scope, delay time.Duration, flush func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	key := fmt.Sprintf("%#v", scope)
	if timer := f.pending[key]; timer != nil {
		timer.Stop()
		delete(f.pending, key)
	}
	if delay > 0 {
		if f.pending == nil {
			f.pending = make(map[string]*time.Timer)
		}
		f.pending[key] = time.AfterFunc(delay, flush)
	}
}

func (f *flushes) stop() {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, timer := range f.pending {
		timer.Stop()
	}
}

func (p *peer) flush(when expiry) error {
	if p.cfg.NoFlush {
		return errNoFlush
	}
	p.counts.flushes.Add(1)
	s, scope, delay := p.server, p.grant.Scope, when.ttl().Truncate(time.Millisecond)
	s.flushes.replace(scope, delay, func() {
		if err := s.sweep(s.flushes.ctx, scope); err != nil {
			s.Log.Warn("a delayed flush_all failed", "error", err)
		}
	})
	if delay > 0 {
		return nil
	}
	return s.sweep(p.change(), scope)
}

// sweep deletes the objects that there are now, except those that are locked
// or are written again meanwhile.
func (s *server) sweep(ctx context.Context, scope locks.Scope) error {
	view, err := s.View(ctx)
	if err != nil {
		return err
	}
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	deletes := newCrowd()
	err = eachObject(view, "", scope, func(v *locks.ValueRecord) {
		name, version := v.Name, uint64(v.Version)
		deletes.Go(func() error {
			err := s.Cluster.Delete(ctx, name, client.IfVersion(version))
			if err == nil || errors.Is(err, client.ErrBusy) || errors.Is(err, client.ErrNotFound) || errors.Is(err, client.ErrVersionMismatch) {
				return nil
			}
			fail(err)
			return err
		})
	})
	return errors.Join(err, deletes.Wait())
}
