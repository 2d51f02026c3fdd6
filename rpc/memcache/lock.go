package memcache

import (
	"errors"
	"strconv"

	"github.com/quorlock/quorlock/rpc/client"
)

// lock takes an object's lock for the connection. Its own lock is as much in
// the way as another's.
func (p *peer) lock(key string) error {
	if err := p.allow(key); err != nil {
		return err
	}
	h, err := p.Cluster.TryLock(p.change(), key, client.IfExists(),
		client.Label("memcached connection "+strconv.FormatUint(p.conn.ID, 10)))
	if errors.Is(err, client.ErrLimitMismatch) { // the name is in use as a semaphore
		return client.ErrBusy
	} else if err != nil {
		return err
	}
	p.held[key] = h
	p.conn.BindHold(h)
	return nil
}

// lockAndGet reads the object after the grant, not with it, so that the hold
// does not keep a copy.
func (p *peer) lockAndGet(key string, touch *expiry) (object, error) {
	if err := p.lock(key); err != nil {
		return object{}, err
	}
	o, err := p.fetch(key, touch)
	if err != nil {
		_ = p.unlock(key) // carried through whatever it returns
	}
	return o, err
}

// mine returns nil if the connection has the lock, or else says whether there is an object.
func (p *peer) mine(key string) error {
	if p.held[key] != nil {
		return nil
	}
	if _, err := p.get(key); err != nil {
		return err
	}
	return client.ErrNotHeld
}

func (p *peer) unlock(key string) error {
	if err := p.mine(key); err != nil {
		return err
	}
	h := p.held[key]
	delete(p.held, key)
	return h.Unlock(p.change())
}

// replaceAndUnlock takes two steps, because a refused value must leave the lock held.
func (p *peer) replaceAndUnlock(s storage) (uint64, error) {
	if err := p.mine(s.key); err != nil {
		return 0, err
	}
	cas, err := p.store(s)
	if err != nil {
		return 0, err
	}
	return cas, p.unlock(s.key)
}

func (p *peer) unlockAll() error {
	ctx, releases := p.change(), newRequestGroup()
	for _, h := range p.held {
		releases.Go(func() error { return h.Unlock(ctx) })
	}
	clear(p.held)
	return releases.Wait()
}
