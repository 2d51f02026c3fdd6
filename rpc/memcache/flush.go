package memcache

import (
	"context"
	"errors"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/internal/gateway"
)

var errNoFlush = errors.New("flush_all not allowed")

// newRequestGroup returns a group for many requests that should share commits.
func newRequestGroup() *errgroup.Group {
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
func (f *flushes) replace(rights gateway.Rights, delay time.Duration, flush func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	key := rights.ScopeKey()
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
	s, rights, delay := p.server, p.rights, when.ttl().Truncate(time.Millisecond)
	s.flushes.replace(rights, delay, func() {
		if err := s.sweep(s.flushes.ctx, rights); err != nil {
			s.Log.Warn("a delayed flush_all failed", "error", err)
		}
	})
	if delay > 0 {
		return nil
	}
	return s.sweep(p.change(), rights)
}

// sweep deletes the objects that there are now, except those that are locked
// or are written again meanwhile.
func (s *server) sweep(ctx context.Context, rights gateway.Rights) error {
	view, err := s.View(ctx)
	if err != nil {
		return err
	}
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	deletes := newRequestGroup()
	err = eachObject(view, "", rights, func(v *locks.ValueRecord) {
		name, version := v.Name, uint64(v.Version)
		deletes.Go(func() error {
			err := s.Cluster.Delete(ctx, name, client.IfVersion(version))
			if err == nil || errors.Is(err, client.ErrBusy) || errors.Is(err, client.ErrNotFound) ||
				errors.Is(err, client.ErrVersionMismatch) {
				return nil
			}
			fail(err)
			return err
		})
	})
	return errors.Join(err, deletes.Wait())
}
