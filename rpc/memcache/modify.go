package memcache

import (
	"context"
	"errors"
	"hash/maphash"
	"strconv"
	"strings"
	"time"

	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/internal/gateway"
)

var errNotNumeric = errors.New("cannot increment or decrement non-numeric value")

// turns has this node's connections take turns at modifying a key. Correctness
// does not rest on it, but without it all but one of them would have to retry.
type turns struct {
	seed    maphash.Seed
	stripes [1024]chan struct{}
}

func newTurns() *turns {
	t := &turns{seed: maphash.MakeSeed()}
	for i := range t.stripes {
		t.stripes[i] = make(chan struct{}, 1)
	}
	return t
}

func (t *turns) take(ctx context.Context, key string) (done func(), err error) {
	stripe := t.stripes[maphash.String(t.seed, key)%uint64(len(t.stripes))]
	select {
	case stripe <- struct{}{}:
		return func() { <-stripe }, nil
	case <-time.After(gateway.LeaderTimeout):
		return nil, client.ErrUnavailable
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// modify replaces an object's data by a function of it, atomically, and keeps
// its flags and expiry. It starts again if another writer comes between.
func (p *peer) modify(key string, cas uint64, edit func(old string) ([]byte, error)) (uint64, error) {
	done, err := p.turns.take(p.conn.Context(), key)
	if err != nil {
		return 0, err
	}
	defer done()
	for giveUp := time.Now().Add(gateway.LeaderTimeout); time.Now().Before(giveUp); {
		old, err := p.get(key)
		busy := false
		if err == nil && p.held[key] == nil {
			busy, err = locked(p.view, key)
		}
		switch {
		case err != nil:
			return 0, err
		case busy:
			return 0, client.ErrBusy
		case cas != 0 && cas != old.cas:
			return 0, client.ErrVersionMismatch
		}
		data, err := edit(old.data)
		if err != nil {
			return 0, err
		}
		next, err := p.put(key, data, client.Tag(old.flags), client.IfVersion(old.cas), client.KeepTTL())
		if !errors.Is(err, client.ErrVersionMismatch) {
			return next, err
		}
	}
	return 0, errors.New("the object keeps changing")
}

// step is an incr or a decr. The first wraps around, and the second stops at zero.
type step struct {
	key   string
	delta uint64
	down  bool
	cas   uint64
}

func (p *peer) count(s step) (n, cas uint64, err error) {
	cas, err = p.modify(s.key, s.cas, func(old string) (_ []byte, err error) {
		if n, err = strconv.ParseUint(strings.TrimPrefix(strings.TrimSpace(old), "+"), 10, 64); err != nil {
			return nil, errNotNumeric
		}
		if s.down {
			n -= min(n, s.delta)
		} else {
			n += s.delta
		}
		return strconv.AppendUint(nil, n, 10), nil
	})
	return n, cas, err
}

// countFrom is count, except that it creates a missing object.
func (p *peer) countFrom(s step, initial uint64, e expiry) (n, cas uint64, err error) {
	for {
		if n, cas, err = p.count(s); !errors.Is(err, client.ErrNotFound) {
			return n, cas, err
		}
		cas, err = p.put(s.key, strconv.AppendUint(nil, initial, 10), client.IfAbsent(), client.TTL(e.ttl()))
		if !errors.Is(err, client.ErrExists) {
			return initial, cas, err
		}
	}
}
