package memcache

import (
	"cmp"
	"errors"
	"strings"

	"github.com/quorlock/quorlock/fsm"
	"github.com/quorlock/quorlock/locks"
	"github.com/quorlock/quorlock/rpc/client"
	"github.com/quorlock/quorlock/rpc/internal/gateway"
)

// object is a name's value in memcached's terms.
type object struct {
	data  string
	flags uint32
	cas   uint64
}

func (p *peer) get(key string) (object, error) {
	if err := p.allow(key); err != nil {
		return object{}, err
	}
	view, err := p.read()
	if err != nil {
		return object{}, err
	}
	record, err := view.Get(locks.Key{Kind: locks.KindValue, Name: key})
	if err != nil {
		return object{}, err
	}
	v, ok := record.(*locks.ValueRecord)
	if !ok {
		return object{}, client.ErrNotFound
	}
	if visible, err := live(view, v); !visible {
		return object{}, cmp.Or(err, client.ErrNotFound)
	}
	return object{v.Data, v.Tag, uint64(v.Version)}, nil
}

// fetch is a get command for one key, which touches it if an expiry is given.
func (p *peer) fetch(key string, touch *expiry) (o object, err error) {
	for {
		if o, err = p.get(key); err != nil || touch == nil {
			break
		}
		var cas uint64
		if cas, err = p.touch(key, *touch); err != nil || cas == o.cas {
			break
		}
	}
	if err == nil {
		p.counts.hits.Add(1)
	} else if errors.Is(err, client.ErrNotFound) {
		p.counts.misses.Add(1)
	}
	return o, err
}

func locked(view *fsm.View, key string) (bool, error) {
	holders, err := gateway.Claims(view, locks.KindHold, key)
	return holders > 0, err
}

// live hides a value in the moment between its deadline and its deletion.
func live(view *fsm.View, v *locks.ValueRecord) (bool, error) {
	if v.Deadline > view.Time {
		return true, nil
	}
	return locked(view, v.Name)
}

// eachObject visits, in order, the values in scope whose names are short enough for keys.
func eachObject(view *fsm.View, prefix string, rights gateway.Rights, visit func(*locks.ValueRecord)) error {
	for record, err := range gateway.Records(view, locks.KindValue, prefix, rights) {
		if err != nil {
			return err
		}
		v := record.(*locks.ValueRecord)
		if len(v.Name) > maxKey || strings.HasPrefix(v.Name, gateway.HTTPPrefix) {
			continue
		}
		visible, err := live(view, v)
		if err != nil {
			return err
		}
		if visible {
			visit(v)
		}
	}
	return nil
}

func (p *peer) keys(prefix string, visit func(key string)) error {
	view, err := p.read()
	if err != nil {
		return err
	}
	return eachObject(view, prefix, p.rights, func(v *locks.ValueRecord) { visit(v.Name) })
}
