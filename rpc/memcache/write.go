package memcache

import (
	"errors"
	"math"
	"time"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/client"
)

// noSuchCAS is a version that no value has.
const noSuchCAS = math.MaxInt64

var errTooLarge = errors.New("object too large for cache")

// expiry is the protocol's field: zero for never, seconds from now up to 30
// days, and above that a Unix time.
type expiry int64

// ttl returns the time left, which is zero for never.
func (e expiry) ttl() time.Duration {
	const maxRelative = 30 * 24 * 60 * 60
	switch {
	case e > maxRelative:
		return max(time.Until(time.Unix(min(int64(e), math.MaxUint32), 0)), time.Nanosecond)
	case e < 0:
		return time.Nanosecond
	default:
		return time.Duration(e) * time.Second
	}
}

type storeMode uint8

const (
	modeSet storeMode = iota
	modeAdd
	modeReplace
	modeAppend
	modePrepend
)

// storage is a storage command.
type storage struct {
	mode   storeMode
	key    string
	flags  uint32
	expiry expiry
	cas    uint64 // zero: any
	data   []byte
}

// store returns the object's new CAS. Its errors are those of the Go client.
func (p *peer) store(s storage) (uint64, error) {
	p.counts.sets.Add(1)
	opts := []client.Option{client.Tag(s.flags), client.TTL(s.expiry.ttl())}
	switch {
	case s.mode == modeAppend:
		return p.modify(s.key, s.cas, func(old string) ([]byte, error) { return append([]byte(old), s.data...), nil })
	case s.mode == modePrepend:
		return p.modify(s.key, s.cas, func(old string) ([]byte, error) {
			return append(s.data[:len(s.data):len(s.data)], old...), nil
		})
	case s.cas != 0:
		opts = append(opts, client.IfVersion(s.cas))
	case s.mode == modeAdd:
		opts = append(opts, client.IfAbsent())
	case s.mode == modeReplace:
		opts = append(opts, client.IfExists())
	}
	return p.put(s.key, s.data, opts...)
}

func (p *peer) put(key string, data []byte, opts ...client.Option) (uint64, error) {
	if err := p.allow(key); err != nil {
		return 0, err
	} else if len(data) > locks.MaxValue {
		return 0, errTooLarge
	}
	ctx := p.change()
	done, err := p.bulk.admit(ctx, len(data))
	if err != nil {
		return 0, err
	}
	defer done()
	if h := p.held[key]; h != nil {
		return h.Put(ctx, data, opts...)
	}
	return p.Cluster.Put(ctx, key, data, opts...)
}

// remove deletes an object, and with it the caller's lock.
func (p *peer) remove(key string, cas uint64) error {
	if err := p.allow(key); err != nil {
		return err
	}
	var opts []client.Option
	if cas != 0 {
		opts = append(opts, client.IfVersion(cas))
	}
	h := p.held[key]
	if h == nil {
		return p.Cluster.Delete(p.change(), key, opts...)
	}
	if err := h.Delete(p.change(), opts...); err != nil {
		return err
	}
	return p.unlock(key)
}

func (p *peer) touch(key string, e expiry) (cas uint64, err error) {
	if err := p.allow(key); err != nil {
		return 0, err
	}
	p.counts.touches.Add(1)
	return p.Cluster.Touch(p.change(), key, e.ttl())
}
