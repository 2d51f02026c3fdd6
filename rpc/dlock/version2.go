package dlock

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/internal/budget"
)

// peer2 is a connection of version 2, which can lock its own keys again, and unlock them.
type peer2 struct {
	*peer
	grants  map[string]*grant // by key
	sweepAt int               // grants that have run out are dropped whenever the map has doubled
}

// grant is one hold. Its keys can only be released together.
type grant struct {
	hold   *client.Hold
	timed  bool
	locked map[string]bool // those of its keys that the client has not unlocked
}

func (p *peer2) serve() error {
	for {
		if _, err := p.conn.Await(); err != nil {
			return err
		}
		c, err := readCall(p.conn.In)
		if errors.Is(err, budget.ErrSpent) {
			p.conn.Write(general("too many large requests in progress").encode(0, time.Now()))
		}
		if err != nil {
			return err
		}
		if p.denied != nil && c.token != "" {
			p.rights, p.denied = p.conn.Authenticate(c.token)
		}
		if p.denied != nil {
			p.conn.Write(general(p.denied.Error()).encode(c.id, time.Now()))
			return p.denied
		}
		p.conn.Write(p.run(c).encode(c.id, time.Now()))
		if err := p.conn.Flush(); err != nil {
			return err
		}
	}
}

func (p *peer2) run(c call) response {
	switch {
	case c.typ == typePing:
		return response{}
	case c.typ != typeLock && c.typ != typeUnlock:
		return response{status: statusInvalidType}
	case len(c.keys) == 0:
		return general("no keys")
	case len(c.keys) > locks.MaxKeys:
		return response{status: statusTooManyKeys, text: fmt.Sprintf("more than %d keys", locks.MaxKeys)}
	case !p.allows(c.keys):
		return general("a key is outside this credential's prefixes")
	}
	slices.Sort(c.keys)
	c.keys = slices.Compact(c.keys)
	var err error
	if c.typ == typeLock {
		err = p.lock(c.request)
	} else {
		err = p.unlock(c.keys)
	}
	if busy, ok := busyKeys(err, c.keys); ok {
		return response{status: statusTimeout, busy: busy}
	} else if err != nil {
		return general(err.Error())
	}
	return response{}
}

// held returns the connection's live grant of a key, or nil.
func (p *peer2) held(key string) *grant {
	if g := p.grants[key]; g != nil && g.hold.Err() == nil {
		return g
	}
	return nil
}

var errRanOut = errors.New("a key that this connection held was lost during the wait")

func (p *peer2) lock(r request) error {
	if r.wait == 0 {
		r.wait = century
	}
	// Each further round has fewer keys of its own to lose.
	for giveUp := time.Now().Add(r.wait); ; r.wait = max(time.Until(giveUp), 0) {
		if err := p.lockOnce(r); !errors.Is(err, errRanOut) {
			return err
		}
	}
}

// lockOnce takes the keys that the connection lacks, and then keeps those that it has.
func (p *peer2) lockOnce(r request) error {
	timed, own, lacking := r.releaseAfter > 0, make(map[*grant]bool), r
	lacking.keys = nil
	for _, key := range r.keys {
		if g := p.held(key); g == nil {
			lacking.keys = append(lacking.keys, key)
		} else if g.timed == timed {
			own[g] = true
		} else {
			return errors.New("this connection holds a key with a release time and asks for it with none, or the reverse: unlock it first")
		}
	}
	var fresh *client.Hold
	if len(lacking.keys) > 0 {
		var err error
		if fresh, err = p.acquire(lacking); err != nil {
			return err
		}
	}
	for g := range own {
		if err := p.keep(g, r); err != nil {
			if fresh != nil {
				_ = fresh.Unlock(p.conn.Context()) // it is carried through whatever the result
			}
			return err
		}
	}
	if fresh != nil {
		p.add(&grant{hold: fresh, timed: timed, locked: make(map[string]bool)}, lacking.keys)
	}
	for _, key := range r.keys {
		if g := p.grants[key]; g != nil {
			g.locked[key] = true
		}
	}
	return nil
}

func (p *peer2) keep(g *grant, r request) (err error) {
	if g.timed {
		err = g.hold.Extend(p.conn.Context(), r.ttl())
	}
	if g.hold.Err() != nil {
		return errRanOut
	}
	return err
}

func (p *peer2) add(g *grant, keys []string) {
	if len(p.grants) >= p.sweepAt {
		maps.DeleteFunc(p.grants, func(_ string, g *grant) bool { return g.hold.Err() != nil })
		p.sweepAt = 2*len(p.grants) + 16
	}
	for _, key := range keys {
		p.grants[key] = g
	}
}

// unlock passes over keys that the connection does not hold, as dlock does.
func (p *peer2) unlock(keys []string) (err error) {
	for _, key := range keys {
		if g := p.held(key); g != nil {
			delete(g.locked, key)
			if len(g.locked) == 0 {
				err = errors.Join(err, g.hold.Unlock(p.conn.Context()))
			}
		}
	}
	return err
}
